# The second stage of the shipped generalist, on larger cubes.
# Give the last checkpoint of generalist-pretraining as start_from. On that stage's cubes every voxel
# is near the padding, and a network that knows no others raises false alarms deep inside a tile.
extends: generalist-pretraining
model.optimizer.lr: 0.001
data:
  cube: [48, 64, 64]
  batch_size: 2
  steps_per_epoch: 450
trainer:
  max_epochs: 2
  callbacks:
    - class_path: neurolight.methods.FreezeBatchNorm
      init_args: {from_epoch: 0}
