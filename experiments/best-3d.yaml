# A wider, shallower U-Net, trained for under ten minutes on one core.
extends: waveunet
model.network.structure: PDc
model.network.width: 8
model.network.levels: 3
data:
  cube: [16, 48, 48]
  steps_per_epoch: 1400
trainer:
  max_epochs: 2
