format: 1
name: raw
seed: 0
start_from: null
cpu_tuning: true
overlays: null
model:
  class_path: neurolight.methods.Raw
data:
  label_values: null
  ignore_values: null
  cube:
  - 8
  - 16
  - 16
  batch_size: 2
  steps_per_epoch: 250
  foreground_share: 0.75
  sample_by: volume
  max_label_share: 1.0
  min_radius: 1.5
  centreline_radius: null
  augmentation:
    flip: true
    flip_z: true
    rotate: true
    gain: 0.3
    offset: 0.3
    noise: 0.0
    blur: 0.0
    zoom: 0.0
  transforms: []
  preprocessing:
    normalisation: mean_variance
    spacing: median
    channels: null
    steps: []
  split_seed: 0
  max_train_volumes: null
  folds: null
  fold: 0
  num_workers: null
  simulated: false
  cache: null
  manifest: /path/to/project/data/manifest.csv
trainer:
  max_epochs: 8
  max_steps: -1
  max_time: null
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  accumulate_grad_batches: 1
  gradient_clip_val: null
  log_every_n_steps: 10
  enable_progress_bar: true
  callbacks: []
evaluation:
  tracer:
    class_path: neurolight.morphology.ArborTracer
    init_args:
      dip: 0.2
      min_branch: 1.0
      max_gap: null
      min_length: null
      brightest_only: false
  tolerance: 6.0
  metrics: []
  threshold_search: each_epoch
wandb:
  mode: disabled
  project: neurolight
  entity: null
