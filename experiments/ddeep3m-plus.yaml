# DDeep3M+ for a laptop's CPU, with another budget, size and optimiser.
# It departs from the paper so that it learns in minutes: see docs/ddeep3m-plus.md.
extends: ddeep3m-plus-paper
model.fade_share: 0.5
model.tube_radius: 1.5
model.loss.foreground_weight: 1.5
model.refine.floor: 0.5
model.refine.beta: 0.8  # the image and the probability weigh the same
model.threshold: null
model.network.heads: linear
model.network.width: 4
model.network.dilations: [1]
model.epochs_per_round: 1
model.tiler.average: none
model.optimizer:
  class_path: torch.optim.AdamW
  init_args: {lr: 0.005}
model.schedule:
  class_path: neurolight.methods.Cosine
  init_args: {warmup: 0.05}
data:
  preprocessing: {normalisation: local}
  cube: [8, 64, 64]
  steps_per_epoch: 250
trainer:
  max_epochs: 4
