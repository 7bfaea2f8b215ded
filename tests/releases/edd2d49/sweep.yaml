experiment: waveunet
settings:
  model.network.width: 2
  model.network.levels: 1
  model.threshold: 0.1
  model.optimizer.lr: 0.05
  data.steps_per_epoch: 8
  trainer.max_epochs: 2
space:
  model.network.structure:
  - DI
seeds:
- 0
- 1
