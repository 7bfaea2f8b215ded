# The wavelets of Li and Shen (2022) in their best structure, against max-pooling, which has none.
experiment: waveunet
space:
  model.network.structure: [PU, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PU
seeds: [0, 1, 2]
