# Figures 4 and 6 of Huang et al. (2020): the same steps of training with and without mining.
experiment: neurite-mining
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 200
  trainer.max_epochs: 3
  model.stop_tolerance: 0  # every arm runs all its rounds
  model.schedule:  # it starts anew after each 200 steps, with or without new labels
    class_path: torch.optim.lr_scheduler.CosineAnnealingWarmRestarts
    init_args: {T_0: 200}
  model.schedule_interval: step
variants:
  mining:
  no-growing:
    settings: {model.refine.floor: 1}
  first-labels:
    settings: {model.epochs_per_round: 3}
baseline: first-labels
seeds: [0, 1, 2, 3, 4]
