# Figures 4 and 6 of Huang et al. (2020): the same steps of training with and without mining.
experiment: neurite-mining
settings:  # small enough for many seeds on a CPU
  model.network: {class_path: WaveUNet, init_args: {structure: PDc, width: 8, levels: 2}}
  model.guard: false  # which would hide what the arms do
  model.stop_tolerance: 0  # every arm runs all its rounds
  data.max_train_volumes: 12  # making their labels is much of a run's time
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 100
  trainer.max_epochs: 3
  model.schedule:  # it starts anew after each 100 steps, with or without new labels
    class_path: torch.optim.lr_scheduler.CosineAnnealingWarmRestarts
    init_args: {T_0: 100}
  model.schedule_interval: step
variants:
  mining:
  no-growing:
    settings: {model.refine.floor: 1}
  first-labels:
    settings: {model.epochs_per_round: 3}
baseline: first-labels
seeds: [0, 1, 2, 3, 4]
