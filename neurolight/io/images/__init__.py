"""Images: one module for each format, and what all formats share."""
