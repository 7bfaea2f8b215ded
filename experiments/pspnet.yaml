# The 2D PSPNet (Nourollah et al.) for a laptop's CPU, with a smaller encoder.
extends: unet3d
model.network:
  class_path: neurolight.networks.PSPNet
  init_args: {encoder: tu-resnet18.a1_in1k, weights: imagenet, depth: 2, output_stride: 2, width: 32}
model.loss:
  class_path: neurolight.losses.DiceLovasz
  init_args: {lovasz_weight: 0.1}
model.tiler.overlap: [16, 16]
data:
  cube: [128, 128]
  steps_per_epoch: 600
  centreline_radius: 1
