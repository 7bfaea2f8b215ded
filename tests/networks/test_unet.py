import torch

from neurolight.networks import UNet3D


def test_the_default_has_the_papers_parameters():
    assert sum(parameter.numel() for parameter in UNet3D().parameters()) == 1_401_986


def test_the_default_code_has_128_channels_at_an_eighth_of_the_size():
    assert UNet3D().encode(torch.zeros(1, 1, 8, 16, 24))[-1].shape == (1, 128, 1, 2, 3)
