# Figures 4 and 6 of Huang et al. (2020): the same steps of training with and without mining.
experiment: neurite-mining-small
settings:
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
