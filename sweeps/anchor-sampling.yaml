# Table 3 of Wang et al. (2021), row by row.
experiment: vcv-rl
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
