"""Volumes that may not fit in memory: read by blocks, cut into tiles, streamed into files."""
