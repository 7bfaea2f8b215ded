import pytest

from neurolight.networks import MKFNet, UNetPlus


@pytest.mark.parametrize(("network", "millions"), [(MKFNet, 1.5), (UNetPlus, 2.3)])
def test_a_reconstruction_has_the_printed_size(network, millions):
    assert round(sum(p.numel() for p in network().parameters()) / 1e6, 1) == millions
