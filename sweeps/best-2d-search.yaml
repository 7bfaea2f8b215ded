# The recipes tried for best-2d. Give it val images from labs that are not in train.
experiment: pspnet
settings:
  model.loss: &recall {class_path: neurolight.losses.SkeletonRecall, init_args: {depth: 1}}
  model.threshold: 0.5
  model.tiler.overlap: [32, 32]
  evaluation.tracer: ThinningTracer
  evaluation.tracer.min_branch: 0
  evaluation.tracer.min_share: 0.2
  data.augmentation: {gain: 0.7, offset: 0.3, noise: 0.2, blur: 1, zoom: 0.3}
  data.steps_per_epoch: 700
  trainer.max_epochs: 1
variants:
  pspnet:
  pspnet-dice-lovasz:
    settings: {model.loss: DiceLovasz}
  pspnet-by-label:
    settings: {data.sample_by: label}
  pspnet-cldice:
    settings: &cldice
      model.loss: ClDice
      model.loss.depth: 1
      model.loss.base: *recall
  unet:
    experiment: adapted-unet
    settings: &unet
      model.optimizer.lr: 0.005
      model.tiler.overlap: [64, 64]
      data.cube: [64, 64]
      data.batch_size: 8
      data.steps_per_epoch: 1000
  unet-cldice:
    experiment: adapted-unet
    settings: {<<: [*unet, *cldice]}
baseline: pspnet
