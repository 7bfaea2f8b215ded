# DDeep3M+ (Xiao et al. 2023) for a laptop's CPU, with the shared recipe and no labels.
# It departs from the paper so that it learns in minutes: see docs/ddeep3m-plus.md.
extends: unet3d
model:
  class_path: neurolight.methods.LabelFree
  init_args:
    network:
      class_path: neurolight.networks.DDeep3M
      init_args: {width: 4, dilations: [1]}
    start:
      class_path: neurolight.methods.Hessian
    refine:
      class_path: neurolight.methods.HessianFusion
      init_args: {alpha: 0.8, beta: 0.8, floor: 0.5}  # the image and the probability weigh the same
    stop_tolerance: 0.001
    fade_share: 0.5
    tube_radius: 1.5
    loss:
      class_path: neurolight.losses.DiceCrossEntropy
      init_args: {cross_entropy_weight: 5, foreground_weight: 3}
    optimizer:
      class_path: torch.optim.AdamW
      init_args: {lr: 0.01}
data.cube: [16, 48, 48]
