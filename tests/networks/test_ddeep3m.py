import pytest
import torch
from torch import nn
from torch.nn import functional as F

from neurolight.errors import InputError
from neurolight.networks import DDeep3M
from neurolight.networks.ddeep3m import DilatedDeconvolution, PyramidDeconvolution


@pytest.mark.parametrize(("slices", "count"), [(1, 23_976_748), (3, 23_995_756), (5, 24_014_188)])
def test_the_convolutions_have_the_model_files_parameters(slices, count):
    with torch.device("meta"):
        network = DDeep3M(slices=slices, heads="rectified")
    layers = [m for m in network.modules() if not isinstance(m, nn.BatchNorm2d | nn.BatchNorm3d)]
    assert sum(p.numel() for layer in layers for p in layer.parameters(recurse=False)) == count


def test_the_default_has_24_million_parameters():
    with torch.device("meta"):
        assert sum(parameter.numel() for parameter in DDeep3M().parameters()) == 24_040_060


@pytest.mark.parametrize("slices", [1, 3, 5])
def test_a_slice_is_predicted_from_its_own_window_of_its_own_volume(slices):
    torch.manual_seed(0)
    images = torch.randn(2, 1, 7, 16, 16, requires_grad=True)
    logits = DDeep3M(slices=slices, width=2).eval()(images)
    (gradient,) = torch.autograd.grad(logits[1, :, 3].sum(), images)
    read = gradient[:, 0].flatten(2).any(2).nonzero().tolist()
    assert read == [[1, z] for z in range(3 - slices // 2, 4 + slices // 2)]


def test_the_first_and_last_slices_are_repeated():
    torch.manual_seed(0)
    network, images = DDeep3M(width=2).eval(), torch.randn(1, 1, 3, 16, 16)
    padded = F.pad(images, (0, 0, 0, 0, 2, 2), mode="replicate")
    torch.testing.assert_close(network(images), network(padded)[:, :, 2:-2])


@pytest.mark.parametrize("heads", ["linear", "rectified"])
def test_only_linear_heads_give_negative_logits(heads):
    torch.manual_seed(0)
    logits = DDeep3M(width=1, heads=heads)(torch.randn(1, 1, 2, 32, 32))
    assert (logits < 0).any() == (heads == "linear")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slices": 2}, "slices is 2"),
        ({"dilations": ()}, "dilations is"),
        ({"dilations": (1, 4)}, "dilations is"),
        ({"dilations": (1, -3)}, "dilations is"),
        ({"heads": "plain"}, "heads is 'plain'"),
        ({"heads": "rectified", "out_channels": 1}, "never favour background"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(InputError, match=message):
        DDeep3M(**options)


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
