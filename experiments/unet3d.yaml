# The 1.4M-parameter 3D U-Net, trained for minutes on a CPU.
# Every plain preset extends this recipe, and changes what its paper proposes: see docs/training.md.
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.UNet3D
    loss:
      class_path: neurolight.losses.DiceCrossEntropy
      init_args: {cross_entropy_weight: 5, foreground_weight: 3}
    optimizer:
      class_path: torch.optim.AdamW
      init_args: {lr: 0.01}
data:
  preprocessing: {normalisation: local}
  cube: [16, 64, 64]
  batch_size: 4
  steps_per_epoch: 400
trainer:
  max_epochs: 3
