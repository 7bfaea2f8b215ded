# The PSPNet paper's plain baseline: the 2D U-Net with cross-entropy.
extends: adapted-unet-paper
model.loss:
  class_path: neurolight.losses.CrossEntropy
  init_args: {foreground_weight: 1}
