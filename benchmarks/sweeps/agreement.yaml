# Nine methods at a small budget, to compare their order on sim-3d with that on real stacks.
settings:
  data.cube: [16, 48, 48]
  data.steps_per_epoch: 400
  trainer.max_epochs: 1
variants:
  raw: {experiment: raw}
  hessian: {experiment: hessian}
  traced-tubes: {experiment: traced-tubes}
  otsu: {experiment: otsu}
  best-3d: {experiment: best-3d}
  waveunet: {experiment: waveunet}
  waveunet-pu: {experiment: waveunet, settings: {model.network.structure: PU}}
  voxresnet: {experiment: voxresnet}
  ddeep3m: {experiment: ddeep3m}
baseline: raw
seeds: [0]
