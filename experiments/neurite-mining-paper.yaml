# Weak-neurite mining with the settings of Huang et al. (2020). It is sized for a GPU.
model:
  class_path: neurolight.methods.LabelFree
  init_args:
    network:
      class_path: neurolight.networks.VoxResNet
    start:
      class_path: neurolight.methods.TracedTubes
    refine:
      class_path: neurolight.methods.TubeMining
    epochs_per_round: 100
    guard: false
    image_weight: 0.7  # what is traced is mostly the image, fused with the probability
    loss:
      class_path: neurolight.losses.DiceCrossEntropy
      init_args: {cross_entropy_weight: 0.5, foreground_weight: balanced}
    optimizer:
      class_path: torch.optim.SGD
      init_args: {lr: 0.01, momentum: 0.9, weight_decay: 0.0005}
    schedule:
      class_path: neurolight.methods.Halving
      init_args: {stages: 25}
data:
  cube: [120, 120, 120]
  batch_size: 3
  steps_per_epoch: 350
  foreground_share: 1
  augmentation: {flip: true, flip_z: false, rotate: true, gain: 0.3, offset: 0.3, blur: 0.5}
  balance: false
trainer:
  max_epochs: 500
