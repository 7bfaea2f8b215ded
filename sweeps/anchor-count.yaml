# Figure 3 of Wang et al. (2021): the number of anchors for each class.
experiment: vcv-rl
settings:  # small enough for five seeds on a CPU; docs/results.md gives the reasons
  model.network.width: 8
  model.network.levels: 2
  model.auxiliary.width: 128
  model.loss: {class_path: DiceCrossEntropy, init_args: {cross_entropy_weight: 0.5, foreground_weight: 1}}
  model.optimizer.lr: 0.01
  model.threshold: 0.5
  model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.max_label_share: 0.1
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  model.auxiliary.anchors: [64, 128, 256, 512, 1024, 2048]
baseline: anchors=512
seeds: [0, 1, 2, 3, 4]
