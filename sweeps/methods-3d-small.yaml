# Each paper's idea on one small U-Net, cheap enough for cross-validation on real stacks.
experiment: waveunet
settings:
  data.max_train_volumes: 12
variants:
  raw: {experiment: raw, seeds: [0]}
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  unet:
    settings: &unet
      model.network: &network {class_path: WaveUNet, init_args: {structure: PDc, width: 8, levels: 2}}
      data.cube: [8, 24, 24]
      data.batch_size: 16
      data.steps_per_epoch: 300
      trainer.max_epochs: 1
  waveunet:
    settings: {<<: *unet, model.network.structure: DIDn}
  vcv-rl:
    settings:
      <<: *unet
      model.auxiliary: {class_path: VoxelSimilarity, init_args: {width: 128}}
  ddeep3m-plus:
    experiment: ddeep3m-plus
    settings: &rounds
      model.network: *network
      model.stop_tolerance: 0
      data.cube: [8, 24, 24]
      data.batch_size: 16
      data.steps_per_epoch: 100
      trainer.max_epochs: 3
  neurite-mining: {experiment: neurite-mining, settings: *rounds}
baseline: raw
seeds: [0, 1, 2, 3, 4]
