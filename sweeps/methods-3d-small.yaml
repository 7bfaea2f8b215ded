# Each paper's idea on one small U-Net, cheap enough for cross-validation on real stacks.
experiment: waveunet-small
settings:
  data.max_train_volumes: 12
  data.max_label_share: 1  # a lower one would keep thick axons out, as well as somas
variants:
  raw: {experiment: raw, seeds: [0]}
  otsu: {experiment: otsu, seeds: [0]}
  hessian: {experiment: hessian, seeds: [0]}
  traced-tubes: {experiment: traced-tubes, seeds: [0]}
  unet:
    settings: {model.network.structure: PDc}
  waveunet:
  vcv-rl:
    settings:
      model.network.structure: PDc
      model.auxiliary: {class_path: VoxelSimilarity, init_args: {width: 128}}
  ddeep3m-plus: {experiment: ddeep3m-plus-small}
  neurite-mining: {experiment: neurite-mining-small}
baseline: raw
seeds: [0, 1, 2, 3, 4]
