# The wavelets of Li and Shen (2022) in their best structure, against max-pooling, which has none.
experiment: waveunet-small
space:
  model.network.structure: [PDc, DIDn]
  model.network.wavelet: [haar, db2, db3, db4, ch2.2, ch4.4]
when:
  model.network.wavelet: {model.network.structure: [DIDn]}
baseline: structure=PDc
seeds: [0, 1, 2, 3, 4]
