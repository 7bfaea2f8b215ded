# 3D WaveUNet (Li and Shen 2022) for a laptop's CPU.
extends: unet3d
model.network:
  class_path: neurolight.networks.WaveUNet
  init_args: {structure: DIDn, wavelet: haar}
