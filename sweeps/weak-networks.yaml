# Table 1 of DDeep3M+: its loop with four networks, and with Otsu's threshold in place of the filter.
# It keeps the preset's whole budget, as DDeep3M and DSN learn slowly.
experiment: ddeep3m-plus
settings:
  model.guard: false  # which would hide what the arms do
  model.stop_tolerance: 0  # every arm runs all its rounds
variants:
  DDeep3M:
  DDeep3M-Otsu:
    settings: &otsu
      model.start: Otsu
      model.refine: {class_path: OtsuFusion, init_args: {beta: 0.8, floor: 0.5}}
  U-Net:
    settings: &unet {model.network: UNet3D, model.network.width: 8}
  U-Net-Otsu:
    settings: {<<: [*unet, *otsu]}
  DSN:
    settings: &dsn {model.network: DSN3D, model.network.width: 8}
  DSN-Otsu:
    settings: {<<: [*dsn, *otsu]}
  VoxResNet:
    settings: &voxresnet {model.network: VoxResNet, model.network.width: 8}
  VoxResNet-Otsu:
    settings: {<<: [*voxresnet, *otsu]}
baseline: DDeep3M
seeds: [0, 1, 2]
