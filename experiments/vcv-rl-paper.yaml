# VCV-RL with the settings of Wang et al. (2021): their U-Net, and one more loss.
extends: unet3d-paper
model.auxiliary: neurolight.losses.VoxelSimilarity
