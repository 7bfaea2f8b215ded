# The wavelets of Li and Shen (2022) in their best structure, against max-pooling, which has none.
experiment: waveunet
settings:  # small enough for five seeds on a CPU; docs/results.md gives the reasons
  model.network.width: 8
  model.network.levels: 2
  model.loss: {class_path: DiceCrossEntropy, init_args: {cross_entropy_weight: 0.5, foreground_weight: 3}}
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
  model.tiler.tile: [8, 272, 272]  # no deeper than the cubes
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.max_label_share: 0.1
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  model.network.structure: [PDc, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
