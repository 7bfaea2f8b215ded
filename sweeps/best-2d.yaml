# Our own 2D recipe, seed by seed.
experiment: best-2d
seeds: [0, 1, 2]
