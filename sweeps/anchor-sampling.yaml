# Table 3 of Wang et al. (2021), row by row.
experiment: vcv-rl-small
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
