"""Tracings: one module for each format, and what their coordinates mean."""
