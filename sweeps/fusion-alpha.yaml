# Figure 10 of DDeep3M+: the image's weight, against the probability's, in the fusion.
experiment: ddeep3m-plus
settings:  # small enough for many seeds on a CPU
  model.network: {class_path: WaveUNet, init_args: {structure: PDc, width: 8, levels: 2}}
  model.guard: false  # which would hide what the arms do
  model.stop_tolerance: 0  # every arm runs all its rounds
  data.max_train_volumes: 12  # making their labels is much of a run's time
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 100
  trainer.max_epochs: 3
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
