# WaveUNet as its ablations train it, small enough for many seeds on a CPU.
# docs/results.md gives the reasons for this recipe.
extends: waveunet
model.network.width: 8
model.network.levels: 2
model.loss:
  class_path: neurolight.losses.DiceCrossEntropy
  init_args: {cross_entropy_weight: 0.5, foreground_weight: 3}
model.threshold: 0.5  # as in the paper, whose scores are of voxels
model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
data:
  cube: [8, 24, 24]
  batch_size: 16
  max_label_share: 0.1
  steps_per_epoch: 300
trainer:
  max_epochs: 1
