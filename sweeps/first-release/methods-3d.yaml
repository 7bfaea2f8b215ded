settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 3
variants:
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  unet3d: {experiment: unet3d}
  waveunet: {experiment: waveunet}
  vcv-rl: {experiment: vcv-rl}
  ddeep3m-plus: {experiment: ddeep3m-plus}
  neurite-mining: {experiment: neurite-mining}
  ddeep3m: {experiment: ddeep3m}
  voxresnet: {experiment: voxresnet}
  dynunet:
    experiment: unet3d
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
baseline: unet3d
seeds: [0, 1, 2]
