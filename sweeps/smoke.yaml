# Four tiny runs that try a 3D dataset and a machine. Their scores mean little.
experiment: waveunet
settings:
  model.network.levels: 1
  model.threshold: 0.5
  data.cube: [8, 32, 32]
  data.steps_per_epoch: 80
  trainer.max_epochs: 1
space:
  model.network.structure: [PU, DI]
seeds: [0, 1]
