# Weak-neurite mining for a laptop's CPU, with another budget, size and optimiser.
# It departs from the paper so that its rounds gain: see docs/neurite-mining.md.
extends: neurite-mining-paper
model.fade_share: 0.5
model.loss.foreground_weight: 3
model.start.radius: 1.5
model.refine.radius: 1.5
model.refine.min_voxels: 100
model.refine.floor: 0.4
model.image_weight: null
model.network.width: 8
model.epochs_per_round: 1
model.optimizer:
  class_path: torch.optim.AdamW
  init_args: {lr: 0.005}
model.schedule:
  class_path: neurolight.methods.Cosine
  init_args: {warmup: 0.05}
data:
  preprocessing: {normalisation: local}
  cube: [16, 48, 48]
  batch_size: 4
  steps_per_epoch: 300
trainer:
  max_epochs: 4
