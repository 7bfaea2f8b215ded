experiment: waveunet
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
  model.threshold: 0.5
space:
  model.network.structure: [PU, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PU
seeds: [0, 1, 2]
