# What `neurolight demo` runs: a small network, briefly, against two methods that need no training.
variants:
  waveunet:
    experiment: waveunet
    settings:
      model.network.structure: PDc
      model.network.levels: 2
      data.cube: [8, 32, 32]
      data.batch_size: 8
      data.steps_per_epoch: 400
      trainer.max_epochs: 1
  hessian: {experiment: hessian, seeds: [0]}
  raw: {experiment: raw, seeds: [0]}
baseline: raw
seeds: [0, 1, 2, 3]
