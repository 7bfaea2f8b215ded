# Figure 3 of Wang et al. (2021): the number of anchors for each class.
experiment: vcv-rl-small
space:
  model.auxiliary.anchors: [64, 128, 256, 512, 1024, 2048]
baseline: anchors=512
seeds: [0, 1, 2, 3, 4]
