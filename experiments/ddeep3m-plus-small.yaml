# DDeep3M+'s loop as its ablations run it: a small U-Net, and 300 steps in three rounds.
extends: ddeep3m-plus
model.network:
  class_path: neurolight.networks.WaveUNet
  init_args: {structure: PDc, width: 8, levels: 2}
model.loss.foreground_weight: 3
model.optimizer.lr: 0.01
model.stop_tolerance: 0  # so that every arm runs all its rounds
model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
data:
  cube: [8, 24, 24]
  batch_size: 16
  max_train_volumes: 12  # making their labels is much of a run's time
  steps_per_epoch: 100
trainer:
  max_epochs: 3
