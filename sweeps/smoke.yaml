# Four tiny runs that try a 3D dataset and a machine. Their scores mean little.
experiment: voxresnet
settings:
  model.optimizer.lr: 0.02
  model.tiler: {tile: [40, 128, 128], overlap: [0, 0, 0]}
  data.cube: [24, 24, 24]
  data.steps_per_epoch: 80
  trainer.max_epochs: 1
space:
  model.network.width: [2, 4]
seeds: [0, 1]
