format: 2
name: generalist
seed: 0
start_from: null
cpu_tuning: true
overlays: null
model:
  class_path: neurolight.methods.Supervised
  init_args:
    network:
      class_path: neurolight.networks.WaveUNet
      init_args:
        structure: PDc
        wavelet: haar
        in_channels: 1
        out_channels: 2
        width: 8
        levels: 3
        concatenate: null
        shrink_threshold: 0.25
    loss:
      class_path: neurolight.losses.SkeletonRecall
      init_args:
        base:
          class_path: neurolight.losses.DiceCrossEntropy
          init_args:
            cross_entropy_weight: 1.0
            foreground_weight: 3.0
        weight: 0.15
        depth: 2
    auxiliary: null
    optimizer:
      class_path: torch.optim.AdamW
      init_args:
        lr: 0.001
        betas:
        - 0.9
        - 0.999
        eps: 1.0e-08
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
    threshold: 0.5
    image_weight: null
data:
  label_values: null
  ignore_values: null
  check_labels: true
  cube:
  - 48
  - 64
  - 64
  batch_size: 2
  steps_per_epoch: 450
  foreground_share: 0.6
  sample_by: volume
  max_label_share: 1.0
  min_radius: 1.5
  centreline_radius: null
  augmentation:
    flip: true
    flip_z: true
    rotate: true
    gain: 0.3
    offset: 0.2
    noise: 0.1
    blur: 0.0
    zoom: 0.0
  transforms: []
  preprocessing:
    normalisation: local
    spacing: null
    channels: null
    steps: []
  split_seed: 0
  max_train_volumes: null
  folds: null
  fold: 0
  num_workers: null
  simulated: true
  cache: null
  manifest: sim-3d
trainer:
  max_epochs: 2
  max_steps: -1
  max_time: null
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: auto
  accumulate_grad_batches: 1
  gradient_clip_val: null
  log_every_n_steps: 10
  enable_progress_bar: true
  callbacks:
  - class_path: neurolight.methods.FreezeBatchNorm
    init_args:
      from_epoch: 0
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
wandb:
  mode: null
  project: neurolight
  entity: null
