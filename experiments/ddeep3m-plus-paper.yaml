# DDeep3M+ with the settings of its paper (2023). It is sized for a GPU.
model:
  class_path: neurolight.methods.LabelFree
  init_args:
    network:
      class_path: neurolight.networks.DDeep3M
      init_args: {slices: 5, heads: rectified}
    start:
      class_path: neurolight.methods.Hessian
    refine:
      class_path: neurolight.methods.HessianFusion
      init_args: {alpha: 0.8, delta: 2}
    epochs_per_round: 30
    guard: false
    stop_tolerance: 0.001  # thick labels change by a small share
    loss:
      class_path: neurolight.losses.DiceCrossEntropy
      init_args: {cross_entropy_weight: 0.5, foreground_weight: balanced}
    optimizer:
      class_path: torch.optim.SGD
      init_args: {lr: 0.01, momentum: 0.9, weight_decay: 0.0005}
    schedule:
      class_path: neurolight.methods.Polynomial
      init_args: {power: 0.8}
    threshold: 0.784  # 200 of 255
    tiler: {average: flips_and_turns}
data:
  cube: [5, 320, 320]
  batch_size: 4
  steps_per_epoch: 1000
  augmentation: {flip: true, flip_z: true, rotate: true, gain: 0, offset: 0}
  balance: false
trainer:
  max_epochs: 120
