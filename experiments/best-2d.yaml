# The best of best-2d-search, trained for longer. It traces the main neurons of an image alone.
extends: pspnet
model.loss:
  class_path: neurolight.losses.SkeletonRecall
  init_args: {depth: 1}
model.threshold: 0.7
model.tiler.overlap: [32, 32]
evaluation.tracer:
  class_path: neurolight.morphology.ThinningTracer
  init_args: {min_branch: 0, min_share: 0.2}
data:
  sample_by: label
  augmentation: {gain: 0.7, offset: 0.3, noise: 0.2, blur: 1, zoom: 0.3}
  steps_per_epoch: 1300
trainer:
  max_epochs: 1
