import torch

from neurolight.networks import VoxResNet


def test_the_default_has_the_authors_parameters():
    assert sum(parameter.numel() for parameter in VoxResNet().parameters()) == 1_711_552


def test_the_coarser_stages_have_twice_the_width():
    features = VoxResNet(width=3).encode(torch.zeros(1, 1, 8, 16, 24))
    shapes = [(3, 8, 16, 24), (6, 4, 8, 12), (6, 2, 4, 6), (6, 1, 2, 3)]
    assert [x.shape[1:] for x in features] == shapes
