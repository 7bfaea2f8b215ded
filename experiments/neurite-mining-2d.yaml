# Weak-neurite mining on 2D images, with a small U-Net.
extends: neurite-mining
model.network:
  class_path: neurolight.networks.UNet2D
  init_args: {width: 8}
data.cube: [128, 128]
