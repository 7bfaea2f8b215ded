experiment: pspnet
space:
  model.loss.lovasz_weight: [0, 0.1, 0.3, 0.5, 1]
baseline: lovasz_weight=0
seeds: [0, 1, 2]
