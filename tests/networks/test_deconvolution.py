import pytest
import torch
from torch import nn
from torch.nn import functional as F

from neurolight.networks.deconvolution import DilatedDeconvolution, PyramidDeconvolution


@pytest.mark.parametrize("dilation", [1, 5, 11, 17, 23])
@pytest.mark.parametrize("scale", [2, 4, 8, 16])
def test_values_and_gradients_are_a_plain_transposed_convolutions(scale, dilation):
    torch.manual_seed(0)
    padding = (dilation * (2 * scale - 1) + 1 - scale) // 2
    plain = nn.ConvTranspose2d(3, 2, 2 * scale, scale, padding, dilation=dilation).double()
    fast = DilatedDeconvolution(3, 2, scale, dilation).double()
    fast.load_state_dict(plain.state_dict())
    # One side is shorter than most kernels' reach, and one longer than all.
    x = torch.randn(2, 3, 3, 25, dtype=torch.float64, requires_grad=True)

    def results(layer):
        y = layer(x)
        return y, *torch.autograd.grad(y.square().sum(), [x, layer.weight, layer.bias])

    torch.testing.assert_close(results(fast), results(plain))


def test_a_new_pyramid_interpolates_a_mixture_of_the_channels():
    torch.manual_seed(0)
    x = torch.randn(1, 1, 12, 12)
    inside = (..., slice(2, -2), slice(2, -2))
    output = PyramidDeconvolution(1, 1, 4, (1, 5, 11))(x)[inside]
    expected = F.interpolate(x, scale_factor=4, mode="bilinear")[inside]
    torch.testing.assert_close(output / output.sum(), expected / expected.sum())
