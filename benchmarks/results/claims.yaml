# Each paper's claims, with the fields of `Claim`. A row goes by its variant and values.
# Claims, scores and margins are fixed before the runs. A margin is 0.02 in an F1 or a recall, 0.01
# in mIoU, which halves a change in the foreground's IoU, and 0.1 in R².
waveunet:
  - text: Segmenting first gives better trees than tracing the image
    paper: ESA 2.03 against 9.39
    sweep: methods-3d
    <<: &trees {score: skeleton_f1, margin: 0.02}
    better: [waveunet]
    worse: [raw]
  - text: Unpooling is the worst way up
    paper: mIoU 0.723 against 0.759 to 0.771
    sweep: dual-structures
    <<: &miou {score: miou, margin: 0.01}
    better: [PDc, ScIn, DDc, DIn, DI, DIDn]
    worse: [PU]
  - text: The DWT beats max-pooling, before the same decoder
    paper: mIoU 0.771 against 0.764
    sweep: dual-structures
    <<: *miou
    better: [DDc]
    worse: [PDc]
  - text: The IDWT beats interpolation
    paper: mIoU 0.768 against 0.759
    sweep: dual-structures
    <<: *miou
    better: [DI]
    worse: [DIn]
  - text: Denoising the high bands helps
    paper: mIoU 0.770 against 0.768
    sweep: dual-structures
    <<: *miou
    better: [DIDn]
    worse: [DI]
  - text: DWT with IDWT gives better trees than the U-Nets
    paper: ESA 2.03 against 2.36 and 2.40
    sweep: dual-structures
    <<: *trees
    better: [DIDn]
    worse: [PDc, ScIn]
  - text: Haar segments better than db4
    paper: mIoU 0.770 against 0.762
    sweep: wavelet-families
    <<: *miou
    better: [DIDn haar]
    worse: [DIDn db4]
  - text: db4 gives the best trees
    paper: ESA 2.00 against 2.03 and 2.21
    sweep: wavelet-families
    <<: *trees
    better: [DIDn db4]
    worse: [DIDn haar, DIDn ch4.4]
vcv-rl:
  - text: VCV-RL improves its U-Net
    paper: Voxel F1 0.535 against 0.513
    sweep: anchor-sampling
    <<: &voxels {score: voxel_f1, margin: 0.02}
    better: [D3-strict]
    worse: [A-unet]
  - text: It improves the traced tree too
    paper: ESA 1.52 against 1.59
    sweep: anchor-sampling
    <<: *trees
    better: [D3-strict]
    worse: [A-unet]
  - text: Hybrid anchors beat purely hard ones
    paper: Voxel F1 0.532 against 0.527
    sweep: anchor-sampling
    <<: *voxels
    better: [D1-hybrid]
    worse: [C-hard]
  - text: The strict descriptor beats the relaxed one, and none
    paper: Voxel F1 0.535 against 0.533 and 0.532
    sweep: anchor-sampling
    <<: *voxels
    better: [D3-strict]
    worse: [D2-relaxed, D1-hybrid]
  - text: Momentum helps
    paper: Voxel F1 0.535 against 0.531
    sweep: anchor-sampling
    <<: *voxels
    better: [D3-strict]
    worse: [E-no-momentum]
  - text: 512 anchors beat far fewer and far more
    paper: Its Figure 3
    sweep: anchor-count
    <<: *voxels
    better: [512]
    worse: [64, 2048]
  - text: It improves LinkNet too
    paper: Voxel F1 0.527 against 0.507
    sweep: vcv-rl-networks
    <<: *voxels
    better: [LinkNet+VCV-RL]
    worse: [LinkNet]
  - text: With it, the U-Net beats two larger networks
    paper: Voxel F1 0.535 against 0.523 and 0.527
    sweep: vcv-rl-networks
    <<: *voxels
    better: [U-Net+VCV-RL]
    worse: [MKF-Net, U-Net-Plus]
ddeep3m-plus:
  - text: The loop improves on its first labels
    paper: In words only
    sweep: methods-3d
    <<: *trees
    better: [ddeep3m-plus]
    worse: [hessian]
  - text: It comes close to training on the true labels
    paper: Voxel F1 0.973 against 0.980
    sweep: methods-3d
    <<: *trees
    better: [ddeep3m-plus]
    worse: [ddeep3m]
    comes_close: true
  - text: The fusion at α = 0.8 beats the image alone and the probability alone
    paper: Its Figure 10
    sweep: fusion-alpha
    <<: *trees
    better: [alpha 0.8]
    worse: [image-alone, alpha 0]
  - text: The Hessian filter beats Otsu's threshold, with every network
    paper: Voxel F1 0.908 to 0.973, against 0.545 to 0.750
    sweep: weak-networks
    <<: *trees
    better: [DDeep3M, U-Net, DSN, VoxResNet]
    worse: [DDeep3M-Otsu, U-Net-Otsu, DSN-Otsu, VoxResNet-Otsu]
    in_pairs: true
  - text: DDeep3M is the best network for the loop
    paper: Voxel F1 0.973 against 0.908 to 0.951
    sweep: weak-networks
    <<: *trees
    better: [DDeep3M]
    worse: [U-Net, DSN, VoxResNet]
neurite-mining:
  - text: It finds neurites that its first tracer misses
    paper: Recall 0.996 against 0.737
    sweep: methods-3d
    <<: &recall {score: skeleton_recall, margin: 0.02}
    better: [neurite-mining]
    worse: [traced-tubes]
  - text: It comes close to training on the true labels
    paper: Recall 0.984 against 0.996, precision 0.985 against 0.998
    sweep: methods-3d
    <<: *trees
    better: [neurite-mining]
    worse: [voxresnet]
    comes_close: true
  - text: Mining finds more than training on the first labels does
    paper: 13% more length
    sweep: mining-rounds
    <<: *recall
    better: [mining]
    worse: [first-labels]
  - text: A supervised network needs many labelled volumes
    paper: Its Figure 5, from 5 to 35
    sweep: training-volumes
    <<: *trees
    better: [24]
    worse: [3]
  - text: Starting from a trained network shortens mining on new data
    paper: In words only
    sweep: transfer
    <<: *trees
    better: [transferred]
    worse: [scratch]
pspnet:
  - text: PSPNet measures length better than the U-Nets
    paper: R² 0.911 against 0.260 and 0
    sweep: methods-2d
    <<: &length {score: length_r2, margin: 0.1}
    better: [pspnet]
    worse: [adapted-unet, unet2d]
  - text: PSPNet counts branches better than the U-Nets
    paper: R² 0.803 against 0.060 and 0
    sweep: methods-2d
    score: branch_r2
    margin: 0.1
    better: [pspnet]
    worse: [adapted-unet, unet2d]
  - text: Dice and Lovász improve the U-Net
    paper: Length R² 0.260 against 0
    sweep: methods-2d
    <<: *length
    better: [adapted-unet]
    worse: [unet2d]
  - text: A tenth of Lovász improves on Dice alone
    paper: In words only
    sweep: dice-lovasz
    <<: *trees
    better: [0.1]
    worse: [0]
  - text: EfficientNet-B0 comes close to ResNet-101
    paper: Length R² 0.911 against 0.912
    sweep: backbones
    <<: *length
    better: [efficientnet-b0]
    worse: [resnet101]
    comes_close: true
ours:
  - text: Cross-entropy at σ = 0.5 improves on Dice alone, in DDeep3M+
    sweep: loss-sigma
    <<: *trees
    better: [0.5]
    worse: [0]
  - text: The adaptive Hessian filter comes close to each fixed scale, or beats it
    sweep: hessian-scale
    <<: *trees
    better: [adaptive]
    worse: [fixed 0.7, fixed 1, fixed 1.5, fixed 2, fixed 3]
    comes_close: true
  - text: "`best-3d` beats `waveunet` and DynUNet in as many steps"
    sweep: methods-3d
    <<: *trees
    better: [best-3d]
    worse: [waveunet, dynunet]
