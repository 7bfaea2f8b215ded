import copy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import checkpoint

from neurolight.networks import fast_layout, packing, safe_convolutions, to_fast_layout
from neurolight.networks.packing import packed_channels


def outcome(layer, x, *, bfloat16=False):
    """The output, every gradient and every buffer."""
    x = x.clone().requires_grad_()
    with torch.autocast("cpu", enabled=bfloat16):
        y = layer(x * 1).add_(1)
    y.backward(torch.randn(y.shape, generator=torch.Generator().manual_seed(1)).to(y.dtype))
    return [y, x.grad, *(p.grad for p in layer.parameters()), *layer.buffers()]


def assert_as_in_float64(layer, x, *, bfloat16):
    exact = outcome(copy.deepcopy(layer).double(), x.double())
    x = x.to(torch.bfloat16 if bfloat16 else x.dtype, memory_format=fast_layout(x.ndim))
    with safe_convolutions(), packed_channels():
        packed = outcome(to_fast_layout(layer), x, bfloat16=bfloat16)
    for ours, theirs in zip(packed, exact, strict=True):
        scale = max(theirs.double().norm(), x.numel() ** 0.5 * (theirs.numel() < 32))
        assert (ours.double() - theirs).norm() <= (0.02 if bfloat16 else 1e-4) * scale


@settings(max_examples=150)
@given(
    channels=st.tuples(*[st.sampled_from([1, 2, 3, 4, 8, 16])] * 2),
    kernel=st.sampled_from([1, 3, 5]),
    sides=st.lists(st.integers(1, 7), min_size=1, max_size=2),
    width=st.sampled_from([2, 7, 8, 16, 24, 40, 64, 96]),
    bias=st.booleans(),
    bfloat16=st.booleans(),
)
def test_a_packed_convolution_is_the_plain_one(channels, kernel, sides, width, bias, bfloat16):
    torch.manual_seed(0)
    kind = nn.Conv2d if len(sides) == 1 else nn.Conv3d
    layer = kind(*channels, kernel, padding=kernel // 2, bias=bias)
    assert_as_in_float64(layer, torch.randn(2, channels[0], *sides, width), bfloat16=bfloat16)


@pytest.mark.parametrize(
    "options",
    [
        {"stride": 2},
        {"dilation": 2},
        {"groups": 2},
        {"padding": 0},
        {"padding": "same"},
        {"padding_mode": "reflect"},
    ],
)
def test_other_convolutions_keep_their_meaning(options):
    torch.manual_seed(0)
    layer = nn.Conv2d(2, 2, 3, **{"padding": 1} | options)
    assert_as_in_float64(layer, torch.randn(2, 2, 8, 64), bfloat16=False)


@given(
    channels=st.sampled_from([1, 2, 3, 4, 12]),
    width=st.sampled_from([5, 6, 16, 48]),
    options=st.sampled_from(
        [{}, {"momentum": None}, {"affine": False}, {"track_running_stats": False}]
    ),
    bfloat16=st.booleans(),
)
def test_a_packed_norm_is_the_plain_one(channels, width, options, bfloat16):
    torch.manual_seed(0)
    layer = nn.BatchNorm3d(channels, **options)
    for parameter in layer.parameters():
        nn.init.uniform_(parameter, 0.5, 2)
    # Each place along x has a mean of its own, which statistics by packed channel would remove.
    x = torch.randn(2, channels, 3, 9, width) + torch.arange(width) % 4
    assert_as_in_float64(layer, x, bfloat16=bfloat16)
    x = x.contiguous(memory_format=fast_layout(5))
    with torch.no_grad():
        plain = layer.eval()(x)
        with packed_channels():
            torch.testing.assert_close(layer(x), plain)


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_packing_suits_every_width_of_register(lanes, monkeypatch):
    monkeypatch.setattr(packing, "_LANES", lanes)
    torch.manual_seed(0)
    layers = nn.Sequential(nn.Conv3d(1, 2, 3, padding=1, bias=False), nn.BatchNorm3d(2))
    assert_as_in_float64(layers, torch.randn(2, 1, 4, 4, 128), bfloat16=False)


@pytest.mark.parametrize("channels", [2, 32])
@pytest.mark.parametrize("sides", [(1, 1, 2), (2, 5, 64), (6, 6, 7)])
def test_a_lone_volume_gives_the_plain_result(channels, sides):
    layer, x = nn.Conv3d(channels, channels, 3, padding=1), torch.randn(1, channels, *sides)
    with torch.no_grad():
        plain = layer(x)
        with packed_channels():
            torch.testing.assert_close(layer(x), plain)
    assert_as_in_float64(layer, x, bfloat16=False)


def test_a_bias_learns_beside_a_frozen_weight():
    layer = nn.Conv3d(2, 2, 3, padding=1)
    layer.weight.requires_grad_(False)
    with packed_channels():
        layer(torch.randn(1, 2, 4, 4, 64)).sum().backward()
    assert layer.bias.grad.tolist() == [4 * 4 * 64] * 2


def test_activation_checkpointing_gives_the_plain_gradient():
    layer, x = nn.Conv3d(2, 2, 3, padding=1), torch.randn(1, 2, 4, 4, 64)
    with packed_channels():
        output = checkpoint(layer, x, use_reentrant=False)
    gradients = [torch.autograd.grad(y.sum(), layer.weight) for y in (output, layer(x))]
    torch.testing.assert_close(*gradients)


class Widths(TorchDispatchMode):
    """The channels of each convolution and norm, as its kernel gets them."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        output = func(*args, **kwargs or {})
        if func is torch.ops.aten.convolution.default:
            self.seen.append(output.shape[1])
        if func is torch.ops.aten.native_batch_norm.default:
            self.seen.append(args[0].shape[1])
        return output


def test_narrow_layers_reach_the_kernels_as_wide_ones():
    layers = nn.Sequential(nn.Conv3d(2, 2, 3, padding=1), nn.BatchNorm3d(2))
    with Widths() as widths, packed_channels():
        layers(torch.randn(2, 2, 4, 4, 128))
    assert len(widths.seen) == 2
    assert min(widths.seen) > 2


@pytest.mark.parametrize("has_amx", [False, True])
def test_no_bfloat16_convolution_is_packed_for_amx(has_amx, monkeypatch):
    monkeypatch.setattr(packing, "_HAS_AMX", has_amx)
    with Widths() as widths, packed_channels(), torch.autocast("cpu"):
        nn.Conv3d(8, 2, 1)(torch.randn(1, 8, 4, 4, 128))
    assert (widths.seen == [2]) == has_amx
