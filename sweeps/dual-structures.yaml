# Table 1 of Li and Shen (2022): the seven ways down and up, with the Haar wavelet.
experiment: waveunet
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 600
  trainer.max_epochs: 1
  model.threshold: 0.5  # as in the paper, whose scores are of voxels
space:
  model.network.structure: [PU, PDc, ScIn, DDc, DIn, DI, DIDn]
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
