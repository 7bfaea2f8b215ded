# Weak-neurite mining (Huang et al. 2020) for a laptop's CPU, with the shared recipe and no labels.
# It departs from the paper so that its rounds gain: see docs/neurite-mining.md.
extends: ddeep3m-plus
model.network:
  class_path: neurolight.networks.VoxResNet
  init_args: {width: 8}
model.start:
  class_path: neurolight.methods.TracedTubes
  init_args: {radius: 1.5}
model.refine:
  class_path: neurolight.methods.TubeMining
  init_args: {radius: 1.5, min_voxels: 100, floor: 0.4}
model.stop_tolerance: 0.005
model.tube_radius: null
