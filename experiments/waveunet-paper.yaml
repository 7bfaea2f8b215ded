# 3D WaveUNet with the settings of Li and Shen (2022). It is sized for a GPU.
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.WaveUNet
      init_args: {structure: DIDn, wavelet: haar}
    loss:
      class_path: neurolight.losses.CrossEntropy
      init_args: {foreground_weight: 5}
    optimizer:
      class_path: torch.optim.SGD
      init_args: {lr: 0.1, momentum: 0.9, weight_decay: 0.0001}
    schedule:
      class_path: neurolight.methods.Polynomial
      init_args: {power: 0.9}
data:
  cube: [32, 128, 128]
  batch_size: 32
  steps_per_epoch: 602  # NeuCuDa's 19,251 training cubes
  foreground_share: 0.85
  augmentation: {flip: true, flip_z: false, rotate: false, gain: 0, offset: 0, noise: 0.1}
  balance: false
trainer:
  max_epochs: 30
