"""What reads, resolves and checks an experiment's config."""
