"""Finding and reading results: in folders, in packs and on W&B."""
