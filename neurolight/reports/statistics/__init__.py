"""Pooling runs, and the intervals and verdicts of their scores."""
