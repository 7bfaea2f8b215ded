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
  waveunet: {experiment: waveunet}
  best-3d: {experiment: best-3d}
  voxresnet: {experiment: voxresnet}
  ddeep3m: {experiment: ddeep3m, seeds: [0, 1, 2]}
  unet3d: {experiment: unet3d, seeds: [0, 1, 2]}
  vcv-rl: {experiment: vcv-rl, seeds: [0, 1, 2]}
  dynunet:
    experiment: unet3d
    seeds: [0, 1, 2]
    settings:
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
