# Table 1 of Wang et al. (2021): two networks with and without VCV-RL, and two larger rivals.
experiment: vcv-rl
settings:  # small enough for many seeds on a CPU
  model.network.width: 8
  model.auxiliary.width: 128  # four times the bottleneck's, as in the paper
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
variants:
  U-Net:
    settings: {model.network.levels: 2, model.auxiliary: null}
  U-Net+VCV-RL:
    settings: {model.network.levels: 2}
  LinkNet:
    settings: {model.network: LinkNet3D, model.auxiliary: null}
  LinkNet+VCV-RL:
    settings: {model.network: LinkNet3D}
  MKF-Net:
    settings: {model.network: MKFNet, model.network.levels: 2, model.auxiliary: null}
  U-Net-Plus:
    settings: {model.network: UNetPlus, model.network.levels: 2, model.auxiliary: null}
baseline: U-Net
seeds: [0, 1, 2, 3, 4]
