# Table 1 of Li and Shen (2022): the seven ways down and up, with the Haar wavelet.
experiment: waveunet-small
space:
  model.network.structure: [PU, PDc, ScIn, DDc, DIn, DI, DIDn]
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
