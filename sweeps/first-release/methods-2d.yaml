settings:
  data.steps_per_epoch: 400
  trainer.max_epochs: 2
variants:
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  unet2d: {experiment: unet2d}
  adapted-unet: {experiment: adapted-unet}
  pspnet: {experiment: pspnet}
baseline: unet2d
seeds: [0, 1, 2]
