# The 2D PSPNet for a laptop's CPU, with another budget, encoder and optimiser.
extends: pspnet-paper
model.network.encoder: tu-resnet18.a1_in1k
model.network.depth: 2
model.network.output_stride: 2
model.network.width: 32
model.optimizer:
  class_path: torch.optim.AdamW
  init_args: {lr: 0.003}
model.schedule:
  class_path: neurolight.methods.Cosine
  init_args: {warmup: 0.05}
data:
  preprocessing: {normalisation: local}
  cube: [128, 128]
  steps_per_epoch: 600
trainer:
  max_epochs: 3
