experiment: vcv-rl
settings:
  model.network.width: 8
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
  model.threshold: 0.25
variants:
  A-unet:
    experiment: unet3d
  B-random:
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
seeds: [0, 1, 2]
