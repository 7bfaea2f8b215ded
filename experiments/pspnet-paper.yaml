# The 2D PSPNet with the loss, optimiser and budget of Nourollah et al. It is sized for a GPU.
# The encoder starts from ImageNet: the paper's Cityscapes weights are not offered.
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.PSPNet
      init_args: {encoder: efficientnet-b0, weights: imagenet, depth: 5, output_stride: 4}
    loss:
      class_path: neurolight.losses.DiceLovasz
      init_args: {lovasz_weight: 0.1}
    optimizer:
      class_path: torch.optim.SGD
      init_args: {lr: 0.001, momentum: 0.9}
    schedule:
      class_path: neurolight.methods.Polynomial
      init_args: {power: 0.9}
    tiler: {overlap: [16, 16]}
data:
  cube: [512, 512]  # the paper does not give a size
  batch_size: 4
  steps_per_epoch: 200  # its 800 training images
  centreline_radius: 1
  balance: false
trainer:
  max_epochs: 10
