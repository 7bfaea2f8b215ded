# Every 3D method, the classical baselines, and nnU-Net's architecture as an outside rival.
settings:  # one budget for all
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 3
variants:
  raw: {experiment: raw, seeds: [0]}
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  ddeep3m-plus: {experiment: ddeep3m-plus, seeds: [0, 1, 2], settings: {model.stop_tolerance: 0}}
  neurite-mining: {experiment: neurite-mining, settings: {model.stop_tolerance: 0}}
  waveunet:
    experiment: waveunet
    settings: &supervised  # one loss, augmentation and threshold rule for all that see labels
      model.loss:
        class_path: DiceCrossEntropy
        init_args: {cross_entropy_weight: 0.5, foreground_weight: 3}
      model.threshold: null
      data.foreground_share: 0.85
      data.augmentation: {flip: true, flip_z: true, rotate: true, gain: 0.3, offset: 0.2, noise: 0.1, blur: 0}
  best-3d: {experiment: best-3d, settings: *supervised}
  voxresnet: {experiment: voxresnet, settings: *supervised}
  ddeep3m: {experiment: ddeep3m, seeds: [0, 1, 2], settings: *supervised}
  unet3d: {experiment: unet3d, seeds: [0, 1, 2], settings: *supervised}
  vcv-rl: {experiment: vcv-rl, seeds: [0, 1, 2], settings: *supervised}
  dynunet:
    experiment: unet3d
    seeds: [0, 1, 2]
    settings:
      <<: *supervised
      name: dynunet
      model.network:
        class_path: monai.networks.nets.DynUNet
        init_args:
          spatial_dims: 3
          in_channels: 1
          out_channels: 2
          kernel_size: [3, 3, 3, 3]
          strides: [1, 2, 2, 2]
          upsample_kernel_size: [2, 2, 2]
          filters: [16, 32, 64, 128]
baseline: raw
seeds: [0, 1, 2, 3, 4]
