"""The tables of docs/results.md, from the results under experiments/results."""
