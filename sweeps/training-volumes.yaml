# Figure 5 of Huang et al. (2020): the number of labelled volumes that a supervised network needs.
experiment: waveunet
settings:  # small enough for five seeds on a CPU; docs/results.md gives the reasons
  model.network.structure: PDc
  model.network.width: 8
  model.network.levels: 2
  model.loss: {class_path: DiceCrossEntropy, init_args: {cross_entropy_weight: 0.5, foreground_weight: 3}}
  model.threshold: 0.5
  model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.max_label_share: 0.1
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  data.max_train_volumes: [3, 6, 12, 24]
baseline: max_train_volumes=24
seeds: [0, 1, 2, 3, 4]
