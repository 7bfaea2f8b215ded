# Table 3 of Wang et al. (2021), row by row.
experiment: vcv-rl
settings:  # small enough for many seeds on a CPU
  model.network.width: 8
  model.network.levels: 2
  model.auxiliary.width: 128  # four times the bottleneck's, as in the paper
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
  data.cube: [8, 24, 24]
  data.batch_size: 16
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
