# Table 1 of Wang et al. (2021): two networks with and without VCV-RL, and two larger rivals.
experiment: unet3d
settings:
  model.network.width: 8
  model.loss.foreground_weight: 5  # unweighted, so short a run finds few voxels above 0.5
  model.threshold: 0.5
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
variants:
  U-Net:
  U-Net+VCV-RL:
    experiment: vcv-rl
  LinkNet:
    settings: {model.network: LinkNet3D}
  LinkNet+VCV-RL:
    experiment: vcv-rl
    settings: {model.network: LinkNet3D}
  MKF-Net:
    settings: {model.network: MKFNet}
  U-Net-Plus:
    settings: {model.network: UNetPlus}
baseline: U-Net
seeds: [0, 1, 2, 3, 4]
