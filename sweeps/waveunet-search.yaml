# A TPE search with pruning. Its best point is repeated with the further seeds.
experiment: waveunet
space:
  model.optimizer.lr: {low: 1.0e-3, high: 3.0e-2, log: true}
  model.loss.foreground_weight: {low: 1.0, high: 20.0, log: true}
  model.network.structure: [PU, PDc, DDc, DIDn]
  model.network.wavelet: [haar, db2, ch2.2]
when:
  model.network.wavelet: {model.network.structure: [DDc, DIDn]}
trials: 30
seeds: [0, 1, 2]
