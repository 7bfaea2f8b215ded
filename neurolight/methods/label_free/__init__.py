"""Training without labels: DDeep3M+ and weak-neurite mining as one loop with two parts."""
