# The first stage of the shipped generalist, on the simulator alone. The manifest gives only val and test.
extends: waveunet
model.network.structure: PDc
model.network.width: 8
model.network.levels: 3
model.optimizer.lr: 0.007
model.loss:
  class_path: neurolight.losses.SkeletonRecall
  init_args:
    base:
      class_path: neurolight.losses.DiceCrossEntropy
      init_args: {foreground_weight: 3}
    weight: 0.15
    depth: 2
data:
  simulated: true
  preprocessing: {spacing: null}
  cube: [16, 48, 48]
  foreground_share: 0.6
  balance: false
  augmentation: {offset: 0.2, noise: 0.1}
  steps_per_epoch: 2400
trainer:
  max_epochs: 6
  callbacks:
    - class_path: neurolight.methods.FreezeBatchNorm
      init_args: {from_epoch: 5}
