# The 2D U-Net with cross-entropy, for a laptop's CPU.
extends: adapted-unet
model.loss:
  class_path: neurolight.losses.CrossEntropy
  init_args: {foreground_weight: 1}
