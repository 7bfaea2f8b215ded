# Table 1 of Wang et al. (2021): two networks with and without VCV-RL, and two larger rivals.
experiment: vcv-rl
settings:  # small enough for five seeds on a CPU; docs/results.md gives the reasons
  model.network.width: 8
  model.auxiliary.width: 128
  model.loss: {class_path: DiceCrossEntropy, init_args: {cross_entropy_weight: 0.5, foreground_weight: 1}}
  model.optimizer.lr: 0.01
  model.threshold: 0.5
  model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.max_label_share: 0.1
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
