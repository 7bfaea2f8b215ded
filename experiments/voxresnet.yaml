# The network of neurite-mining, trained on the gold labels.
extends: unet3d
model.network:
  class_path: neurolight.networks.VoxResNet
  init_args: {width: 8}
