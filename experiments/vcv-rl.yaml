# VCV-RL for a laptop's CPU, with the budget and optimiser of unet3d.
extends: unet3d
model.auxiliary: neurolight.losses.VoxelSimilarity
