# Figure 10 of DDeep3M+: the image's weight, against the probability's, in the fusion.
experiment: ddeep3m-plus-small
settings:
  model.refine.beta: null  # 1 - alpha
  model.refine.filter.scale: 1  # or alpha would also change the scale that the filter picks
variants:
  alpha:
    space:
      model.refine.alpha: [0, 0.5, 0.8, 1]
  image-alone:
    settings: {model.refine.alpha: 1, model.refine.delta: null}
baseline: alpha=0.8
seeds: [0, 1, 2, 3, 4]
