format: 1
name: unet3d
seed: 0
start_from: null
cpu_tuning: true
overlays: null
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.UNet3D
      init_args:
        in_channels: 1
        out_channels: 2
        width: 2
        levels: 1
    loss:
      class_path: neurolight.losses.CrossEntropy
      init_args:
        foreground_weight: 1.0
    auxiliary: null
    optimizer:
      class_path: torch.optim.AdamW
      init_args:
        lr: 0.05
        betas:
        - 0.9
        - 0.999
        eps: 1.0e-05
        weight_decay: 0.01
        amsgrad: false
        maximize: false
        foreach: null
        capturable: false
        differentiable: false
        fused: null
    schedule:
      class_path: neurolight.methods.Cosine
      init_args:
        warmup: 0.05
    schedule_interval: null
    compile: false
    tiler:
      tile: null
      overlap: null
      average: none
      skip_empty: false
    threshold: null
    image_weight: null
data:
  label_values: null
  ignore_values: null
  cube:
  - 8
  - 16
  - 16
  batch_size: 2
  steps_per_epoch: 12
  foreground_share: 1.0
  sample_by: volume
  max_label_share: 1.0
  min_radius: 1.5
  centreline_radius: null
  augmentation:
    flip: true
    flip_z: false
    rotate: true
    gain: 0.0
    offset: 0.0
    noise: 0.0
    blur: 0.0
    zoom: 0.0
  transforms: []
  preprocessing:
    normalisation: local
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
  max_epochs: 3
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
