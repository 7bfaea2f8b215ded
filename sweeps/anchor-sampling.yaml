# Table 3 of Wang et al. (2021), row by row.
experiment: vcv-rl
settings:  # small enough for many seeds on a CPU; docs/results.md gives the reasons
  model.network.width: 8
  model.network.levels: 2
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
  A-unet:
    settings: {model.auxiliary: null}
  B-random:
    seeds: [0, 1, 2, 3, 4]
    settings: {model.auxiliary.sampling: random, model.auxiliary.descriptor: none}
  C-hard:
    settings: {model.auxiliary.sampling: hard, model.auxiliary.descriptor: none}
  D1-hybrid:
    settings: {model.auxiliary.descriptor: none}
  D2-relaxed:
    settings: {model.auxiliary.descriptor: relaxed}
  D3-strict:
  E-no-momentum:
    settings: {model.auxiliary.momentum: false}
baseline: A-unet
seeds: [0, 1, 2, 3, 4, 5, 6, 7]  # this U-Net varies more by seed than WaveUNet does
