# The network of ddeep3m-plus, trained on the gold labels.
extends: unet3d
model.network:
  class_path: neurolight.networks.DDeep3M
  init_args: {width: 4, dilations: [1]}
