experiment: pspnet
settings:
  model.network.depth: 3
variants:
  pretrained:
  scratch:
    settings: {model.network.weights: null}
    space:
      model.network.encoder: [efficientnet-b0, resnet18, resnet101]
baseline: pretrained
seeds: [0, 1, 2]
