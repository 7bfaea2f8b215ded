# The Lovász loss's share beside Dice in the PSPNet paper's loss.
experiment: pspnet
settings:  # the budget of methods-2d
  data.cube: [64, 64]
  data.batch_size: 8
  data.steps_per_epoch: 400
  trainer.max_epochs: 1
space:
  model.loss.lovasz_weight: [0, 0.1, 0.3, 0.5, 1]
baseline: lovasz_weight=0
seeds: [0, 1, 2, 3, 4]
