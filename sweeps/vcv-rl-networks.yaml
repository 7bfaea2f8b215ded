# Table 1 of Wang et al. (2021): two networks with and without VCV-RL, and two larger rivals.
experiment: vcv-rl-small
settings: {model.network.width: 8}  # given again, so that it holds for the other networks too
variants:
  U-Net:
    settings: {model.auxiliary: null}
  U-Net+VCV-RL:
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
