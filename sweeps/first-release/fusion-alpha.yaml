experiment: ddeep3m-plus
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 2
  model.refine.beta: null
space:
  model.refine.alpha: [0, 0.4, 0.8, 1]
baseline: alpha=0.8
seeds: [0, 1, 2]
