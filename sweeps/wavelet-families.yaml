# The wavelets of Li and Shen (2022) in their best structure, against max-pooling, which has none.
experiment: waveunet
settings:  # small enough for many seeds on a CPU
  model.network.width: 8
  model.network.levels: 2
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
  data.cube: [8, 24, 24]
  data.batch_size: 16
  data.steps_per_epoch: 300
  trainer.max_epochs: 1
space:
  model.network.structure: [PDc, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
