# The wavelets of Li and Shen (2022) in their best structure, against max-pooling, which has none.
experiment: waveunet
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
space:
  model.network.structure: [PDc, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
