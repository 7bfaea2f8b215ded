experiment: ddeep3m-plus
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 2
space:
  model.loss.cross_entropy_weight: [0, 0.5, 2]
baseline: cross_entropy_weight=0.5
seeds: [0, 1, 2]
