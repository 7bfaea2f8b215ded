# Huang et al. (2020): mining on new data from a trained network, at a tenth of the learning rate.
# That network is generalist, which learnt from the simulator, so give this sweep real images.
experiment: neurite-mining
settings:
  model.network: {class_path: WaveUNet, init_args: {structure: PDc, width: 8, levels: 3}}
  model.guard: false  # which would hide what the arms do
  model.stop_tolerance: 0
  data.max_train_volumes: 12
  data.steps_per_epoch: 50
  trainer.max_epochs: 2
variants:
  scratch:
  transferred:
    settings: {start_from: generalist, model.optimizer.lr: 0.0005}
baseline: scratch
seeds: [0, 1, 2, 3, 4]
