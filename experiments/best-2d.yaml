# A PSPNet that traces the main neurons of an image alone. It was chosen by the mean over labs.
extends: pspnet
model.optimizer.lr: 0.003
model.loss:
  class_path: neurolight.losses.SkeletonRecall
  init_args: {depth: 1}
model.threshold: 0.5
model.tiler.overlap: [32, 32]
evaluation.tracer:
  class_path: neurolight.morphology.ThinningTracer
  init_args: {min_branch: 0, min_share: 0.2}
data:
  preprocessing: {spacing: null}
  sample_by: label
  augmentation: {gain: 0.7, offset: 0.3, noise: 0.2, blur: 1, zoom: 0.3}
  steps_per_epoch: 1300
trainer:
  max_epochs: 1
