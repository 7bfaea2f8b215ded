experiment: ddeep3m-plus
settings:
  data.cube: [16, 48, 48]
space:
  model.start: [Hessian, Otsu]
variants:
  DDeep3M:
  U-Net:
    settings: {model.network: UNet3D, model.network.width: 8}
  DSN:
    settings: {model.network: DSN3D, model.network.width: 8}
  VoxResNet:
    settings: {model.network: VoxResNet, model.network.width: 8}
baseline: DDeep3M start=Hessian
seeds: [0, 1, 2]
