import pytest
import torch

from neurolight.networks import MKFNet, UNet3D, UNetPlus


def test_the_default_has_the_papers_parameters():
    assert sum(parameter.numel() for parameter in UNet3D().parameters()) == 1_401_986


def test_the_default_bottleneck_has_128_channels_at_an_eighth_of_the_size():
    assert UNet3D().encode(torch.zeros(1, 1, 8, 16, 24))[-1].shape == (1, 128, 1, 2, 3)


@pytest.mark.parametrize(("network", "millions"), [(MKFNet, 1.5), (UNetPlus, 2.3)])
def test_a_reconstruction_has_the_printed_size(network, millions):
    assert round(sum(p.numel() for p in network().parameters()) / 1e6, 1) == millions
