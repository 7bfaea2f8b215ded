# Figure 10 of DDeep3M+: the image's weight, against the probability's, in the fusion.
experiment: ddeep3m-plus
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 3
  model.stop_tolerance: 0  # every arm runs all its rounds
variants:
  alpha:
    settings: &fixed
      model.refine.beta: null  # 1 - alpha
      model.refine.filter.scale: 1  # or alpha would also change the scale that the filter picks
    space:
      model.refine.alpha: [0, 0.5, 0.8, 1]
  image-alone:
    settings: {<<: *fixed, model.refine.alpha: 1, model.refine.delta: null}
  preset:
baseline: alpha=0.8
seeds: [0, 1, 2]
