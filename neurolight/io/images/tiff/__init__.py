"""TIFF in its many dialects."""
