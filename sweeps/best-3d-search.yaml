# The recipes tried for the first release's best-3d. Each is a change to a wider, shallower
# WaveUNet under strong augmentation. Give it val stacks from several labs, as one cannot tell these apart.
experiment: waveunet
settings:
  model.network.width: 8
  model.network.levels: 3
  model.loss: DiceCrossEntropy
  model.threshold: 0.5
  data.augmentation: {flip_z: true, rotate: true, gain: 0.7, offset: 0.5, noise: 0.7, blur: 1, zoom: 0.3}
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
variants:
  base:
  mild-augmentation:
    settings:
      data.augmentation: {flip_z: true, rotate: true, gain: 0.3, offset: 0.3, noise: 0, blur: 0, zoom: 0}
  cross-entropy:
    settings: {model.loss: CrossEntropy}
  cldice:
    settings: {model.loss: ClDice, model.loss.weight: 0.5}
  skeleton-recall:
    settings: {model.loss: SkeletonRecall}
  vcv-rl:
    settings: {model.auxiliary: VoxelSimilarity}
  weight-averaging:
    settings:
      trainer.callbacks:
        - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
          init_args: {decay: 0.99}
  unet:
    settings: {model.network.structure: PDc}
  unet-cldice:
    settings: {model.network.structure: PDc, model.loss: ClDice, model.loss.weight: 0.5}
  unet-light-skeleton-recall:
    settings: &light {model.network.structure: PDc, model.loss: SkeletonRecall, model.loss.weight: 0.2}
  light-skeleton-recall:
    settings: {model.loss: SkeletonRecall, model.loss.weight: 0.2}
  unet-light-longer:
    settings: {<<: *light, data.steps_per_epoch: 1400}
  unet-light-flips:
    settings: {<<: *light, model.tiler.average: flips}
  unet-light-fused:
    settings: {<<: *light, model.image_weight: 0.7}
baseline: base
