# The 1.4M-parameter 3D U-Net, trained as the base model of VCV-RL (Wang et al. 2021).
# It is sized for a GPU.
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.UNet3D
    loss:
      class_path: neurolight.losses.CrossEntropy
      init_args: {foreground_weight: 1}
    optimizer:
      class_path: torch.optim.Adam
      init_args: {lr: 0.001, weight_decay: 0.0001}
    schedule:
      class_path: neurolight.methods.Polynomial
      init_args: {power: 0}
data:
  cube: [64, 128, 128]
  batch_size: 4
  steps_per_epoch: 100  # the paper does not give an epoch's length
  foreground_share: 1
  augmentation: {flip: true, flip_z: false, rotate: true, gain: 0, offset: 0}
  balance: false
trainer:
  max_epochs: 222
