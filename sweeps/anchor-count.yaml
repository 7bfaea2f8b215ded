# Figure 3 of Wang et al. (2021): the number of anchors for each class.
experiment: vcv-rl
settings:
  model.network.width: 8
  model.loss.foreground_weight: 5  # unweighted, so short a run finds few voxels above 0.5
  model.threshold: 0.5
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
space:
  model.auxiliary.anchors: [64, 128, 256, 512, 1024, 2048]
baseline: anchors=512
seeds: [0, 1, 2, 3, 4]
