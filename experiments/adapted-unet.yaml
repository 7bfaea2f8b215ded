# The Adapted-U-Net for a laptop's CPU, with the budget and optimiser of pspnet.
extends: pspnet
model.network:
  class_path: neurolight.networks.UNet2D
  init_args: {width: 16}
