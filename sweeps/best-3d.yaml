# Our own 3D recipe, seed by seed.
experiment: best-3d
seeds: [0, 1, 2]
