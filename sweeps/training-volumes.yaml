# Figure 5 of Huang et al. (2020): the number of labelled volumes that a supervised network needs.
experiment: waveunet-small
settings: {model.network.structure: PDc}
space:
  data.max_train_volumes: [3, 6, 12, 24]
baseline: max_train_volumes=24
seeds: [0, 1, 2, 3, 4]
