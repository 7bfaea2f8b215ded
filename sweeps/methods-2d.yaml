# The PSPNet paper's Table 1, as far as it is here, and the classical baselines.
settings:  # one budget for all
  data.cube: [64, 64]
  data.batch_size: 8
  data.steps_per_epoch: 400
  trainer.max_epochs: 1
variants:
  raw: {experiment: raw, seeds: [0]}
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  unet2d: {experiment: unet2d}
  adapted-unet: {experiment: adapted-unet}
  pspnet: {experiment: pspnet}
baseline: raw
seeds: [0, 1, 2, 3, 4]
