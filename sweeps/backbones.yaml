# Table 2 of the PSPNet paper: its two encoders, with all five stages.
# Both start at random, so that no download is needed.
# It is for a GPU: on one CPU core, a run of ResNet-101 takes about an hour.
experiment: pspnet
settings:
  model.network.weights: null
  model.network.depth: 5
  model.network.output_stride: 4
  model.network.width: 512
  model.optimizer.lr: 0.001
  data.cube: [64, 64]
  data.steps_per_epoch: 800
  trainer.max_epochs: 1
space:
  model.network.encoder: [efficientnet-b0, resnet101]
baseline: encoder=resnet101
seeds: [0, 1, 2]
