# Figure 3 of Wang et al. (2021): the number of anchors for each class.
experiment: vcv-rl
settings:  # small enough for many seeds on a CPU
  model.network.width: 8
  model.network.levels: 2
  model.auxiliary.width: 128  # four times the bottleneck's, as in the paper
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  model.auxiliary.anchors: [64, 128, 256, 512, 1024, 2048]
baseline: anchors=512
seeds: [0, 1, 2, 3, 4]
