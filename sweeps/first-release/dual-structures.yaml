experiment: waveunet
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
  model.threshold: 0.5
space:
  model.network.structure: [PU, PDc, ScIn, DDc, DIn, DI, DIDn]
baseline: structure=PU
seeds: [0, 1, 2]
