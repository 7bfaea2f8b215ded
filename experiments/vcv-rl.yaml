# VCV-RL (Wang et al. 2021) for a laptop's CPU: unet3d, and one more loss.
extends: unet3d
model.auxiliary: neurolight.losses.VoxelSimilarity
