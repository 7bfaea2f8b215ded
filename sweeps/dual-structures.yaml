# Table 1 of Li and Shen (2022): the seven ways down and up, with the Haar wavelet.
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
  model.network.structure: [PU, PDc, ScIn, DDc, DIn, DI, DIDn]
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
