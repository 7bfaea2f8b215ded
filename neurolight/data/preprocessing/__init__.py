"""How an image becomes a network's input."""
