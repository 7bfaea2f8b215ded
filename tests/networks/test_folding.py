import pytest
from torch import nn

from neurolight.networks.folding import folded_norms


class Parallel(nn.Sequential):
    def forward(self, x):
        return sum(layer(x) for layer in self)


@pytest.mark.parametrize(
    ("build", "folds"),
    [
        (lambda conv: nn.Sequential(conv, nn.BatchNorm2d(2)).eval(), True),
        (lambda conv: nn.Sequential(conv, nn.BatchNorm2d(2, affine=False)).eval(), True),
        (lambda conv: nn.Sequential(conv, nn.BatchNorm2d(2)), False),
        (lambda conv: Parallel(conv, nn.BatchNorm2d(2)).eval(), False),
        (lambda conv: nn.Sequential(nn.utils.spectral_norm(conv), nn.BatchNorm2d(2)).eval(), False),
        (lambda c: nn.Sequential(c, nn.BatchNorm2d(2, track_running_stats=False)).eval(), False),
    ],
)
def test_only_a_fixed_norm_that_surely_follows_its_convolution_is_folded(build, folds):
    network = build(nn.Conv2d(2, 2, 1))
    with folded_norms(network):
        assert isinstance(network[1], nn.Identity) == folds
    assert isinstance(network[1], nn.BatchNorm2d)
