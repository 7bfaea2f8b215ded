"""Masks and tracings as their tools saved them, laid on their images."""
