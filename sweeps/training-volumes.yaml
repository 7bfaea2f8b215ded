# Figure 5 of Huang et al. (2020): the number of labelled volumes that a supervised network needs.
experiment: waveunet
settings:  # small enough for many seeds on a CPU
  model.network.structure: PDc
  model.network.width: 8
  model.network.levels: 2
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  data.max_train_volumes: [3, 6, 12, 24]
baseline: max_train_volumes=24
seeds: [0, 1, 2, 3, 4]
