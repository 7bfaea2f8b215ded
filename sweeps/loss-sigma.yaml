# The weight of the cross-entropy beside Dice in the label-free methods' loss.
# This comparison is ours. DDeep3M+ gives no value, and Huang et al. (2020) set 0.5 and try no other.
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
space:
  model.loss.cross_entropy_weight: [0, 0.5, 2]
baseline: cross_entropy_weight=0.5
seeds: [0, 1, 2, 3, 4]
