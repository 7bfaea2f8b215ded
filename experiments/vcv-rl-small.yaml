# VCV-RL as its ablations train it, with the size and budget of waveunet-small.
extends: vcv-rl
model.network.width: 8
model.network.levels: 2
model.auxiliary.width: 128  # four times the bottleneck's, as in the paper
model.loss:
  class_path: neurolight.losses.DiceCrossEntropy
  init_args: {cross_entropy_weight: 0.5, foreground_weight: 1}
model.optimizer.lr: 0.01
model.threshold: 0.5
model.tiler.tile: [8, 272, 272]
data:
  cube: [8, 24, 24]
  batch_size: 16
  max_label_share: 0.1
  steps_per_epoch: 300
trainer:
  max_epochs: 1
