"""From a CSV file or a folder to a dataset's entries, each in its split."""
