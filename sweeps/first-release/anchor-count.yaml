experiment: vcv-rl
space:
  model.auxiliary.anchors: [64, 128, 256, 512, 1024, 2048]
baseline: anchors=512
seeds: [0, 1, 2]
