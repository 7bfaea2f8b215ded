"""Each `-paper` preset against the values that its paper prints, and no others."""

import pytest

from neurolight.config.files import presets
from neurolight.config.keys import flatten
from neurolight.runs import load_config

# Li and Shen 2022, section 3.1.
WAVEUNET = {
    "model.network": "neurolight.networks.WaveUNet",
    "model.loss": "neurolight.losses.CrossEntropy",
    "model.loss.foreground_weight": 5,
    "model.optimizer": "torch.optim.SGD",
    "model.optimizer.lr": 0.1,
    "model.optimizer.momentum": 0.9,
    "model.optimizer.weight_decay": 1e-4,
    "model.schedule": "neurolight.methods.Polynomial",
    "data.cube": [32, 128, 128],
    "data.batch_size": 32,
    "data.steps_per_epoch": round(19_251 / 32),
    "trainer.max_epochs": 30,
}
# Wang et al. 2021, section 3.1.
UNET3D = {
    "model.network": "neurolight.networks.UNet3D",
    "model.network.width": 16,
    "model.network.levels": 3,
    "model.loss": "neurolight.losses.CrossEntropy",
    "model.loss.foreground_weight": 1,
    "model.auxiliary": None,
    "model.optimizer": "torch.optim.Adam",
    "model.optimizer.lr": 1e-3,
    "model.optimizer.weight_decay": 1e-4,
    "data.cube": [64, 128, 128],
    "data.batch_size": 4,
    "data.foreground_share": 1,
    "data.augmentation.flip": True,
    "data.augmentation.rotate": True,
    "trainer.max_epochs": 222,
}
VCV_RL = UNET3D | {
    "model.auxiliary": "neurolight.losses.VoxelSimilarity",
    "model.auxiliary.anchors": 512,
    "model.auxiliary.sampling": "hybrid",
    "model.auxiliary.descriptor": "strict",
    "model.auxiliary.momentum": True,
    "model.auxiliary.width": 512,
}
# Nourollah et al., "Parameters Setting".
TRAINING_2D = {
    "model.optimizer": "torch.optim.SGD",
    "model.optimizer.lr": 0.001,
    "model.optimizer.momentum": 0.9,
    "model.optimizer.weight_decay": 0,
    "model.schedule": "neurolight.methods.Polynomial",
    "data.batch_size": 4,
    "trainer.max_epochs": 10,
}
DICE_LOVASZ = {"model.loss": "neurolight.losses.DiceLovasz", "model.loss.lovasz_weight": 0.1}
PSPNET = {
    "model.network": "neurolight.networks.PSPNet",
    "model.network.encoder": "efficientnet-b0",
    "model.network.depth": 5,  # not printed, but its ResNet-101 has 46M parameters only if whole
}
UNET2D = TRAINING_2D | {"model.network": "neurolight.networks.UNet2D"}
# Huang et al. 2020.
NEURITE_MINING = {
    "model.network": "neurolight.networks.VoxResNet",
    "model.start": "neurolight.methods.TracedTubes",
    "model.refine": "neurolight.methods.TubeMining",
    "model.refine.min_voxels": 200,
    "model.refine.radius": 2,
    "model.refine.floor": 0,
    "model.epochs_per_round": 100,
    "model.image_weight": pytest.approx(0.7, abs=0.1),
    "model.loss": "neurolight.losses.DiceCrossEntropy",
    "model.loss.cross_entropy_weight": 0.5,
    "model.optimizer": "torch.optim.SGD",
    "model.optimizer.lr": 0.01,
    "model.optimizer.momentum": 0.9,
    "model.optimizer.weight_decay": 0.0005,
    "model.schedule": "neurolight.methods.Halving",
    "model.schedule.stages": 100 // 4,  # halved every four epochs
    "data.cube": [120, 120, 120],
    "data.batch_size": 3,
    "data.augmentation.flip": True,
    "data.augmentation.rotate": True,
}
# Xiao et al. 2023.
DDEEP3M_PLUS = {
    "model.network": "neurolight.networks.DDeep3M",
    "model.start": "neurolight.methods.Hessian",
    "model.start.filter.alpha": pytest.approx((2 * 5.55) ** -0.5, abs=1e-3),
    "model.start.filter.beta": (2 * 2) ** -0.5,
    "model.refine": "neurolight.methods.HessianFusion",
    "model.refine.alpha": 0.8,
    "model.refine.beta": None,  # which leaves the image a weight of alpha
    "model.refine.delta": 2,
    "model.threshold": pytest.approx(200 / 255, abs=1e-3),
    "model.refine.floor": 0,
    "model.loss": "neurolight.losses.DiceCrossEntropy",
    "model.optimizer": "torch.optim.SGD",
    "model.optimizer.lr": 0.01,
    "model.optimizer.momentum": 0.9,
    "model.tiler.average": "flips_and_turns",
    "data.batch_size": 4,
    "data.augmentation.flip": True,
    "data.augmentation.flip_z": True,
    "data.augmentation.rotate": True,
}
PRINTED = {
    "waveunet-paper": WAVEUNET,
    "unet3d-paper": UNET3D,
    "vcv-rl-paper": VCV_RL,
    "pspnet-paper": TRAINING_2D | DICE_LOVASZ | PSPNET,
    "adapted-unet-paper": UNET2D | DICE_LOVASZ,
    "unet2d-paper": UNET2D | {"model.loss": "neurolight.losses.CrossEntropy"},
    "neurite-mining-paper": NEURITE_MINING,
    "ddeep3m-plus-paper": DDEEP3M_PLUS,
}


@pytest.mark.parametrize("name", [name for name in presets("experiments") if "-paper" in name])
def test_a_paper_preset_has_the_printed_settings(name):
    settings = flatten(load_config(name))
    assert {key: settings[key] for key in PRINTED[name]} == PRINTED[name]
    assert (settings["model.schedule.warmup"], settings["data.balance"]) == (0, False)


def test_a_round_of_ddeep3m_plus_has_the_printed_30_000_iterations():
    settings = flatten(load_config("ddeep3m-plus-paper"))
    assert settings["model.epochs_per_round"] * settings["data.steps_per_epoch"] == 30_000
