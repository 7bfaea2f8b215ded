import copy

import pytest
import torch
from torch import nn
from torch.nn import functional as F

from neurolight.networks import fast_layout, has_bfloat16, safe_convolutions, to_fast_layout


# PyTorch 2.14.1 on AVX-512 gets gradients like these wrong, or crashes.
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32])
@pytest.mark.parametrize(
    ("kind", "kernel", "stride", "padding", "size"),
    [
        (nn.Conv3d, 3, 1, 1, (2, 6, 6)),
        (nn.Conv3d, 3, 2, 1, (5, 1, 4)),
        (nn.Conv3d, (5, 3, 3), 1, (2, 1, 1), (4, 6, 6)),
        (nn.Conv3d, (7, 3, 3), 1, (3, 1, 1), (4, 6, 6)),
        (nn.Conv3d, (7, 3, 3), (2, 1, 1), (3, 1, 1), (7, 6, 6)),
        (nn.ConvTranspose3d, 3, 1, 1, (2, 6, 6)),
        (nn.ConvTranspose3d, 3, 1, (2, 1, 1), (4, 6, 6)),
        (nn.Conv2d, 7, 2, 3, (1, 1)),
    ],
)
def test_gradients_on_thin_maps_are_float64s(kind, kernel, stride, padding, size, dtype):
    torch.manual_seed(0)
    layer = to_fast_layout(kind(32, 20, kernel, stride, padding))
    x = torch.randn(2, 32, *size, requires_grad=True)
    oracle = copy.deepcopy(layer).double()
    with torch.autocast("cpu", enabled=dtype == torch.bfloat16), safe_convolutions():
        fast = layer(x)
    assert fast.dtype == dtype
    upstream = torch.randn_like(fast)
    expected = torch.autograd.grad(oracle(x.double()), [x, *oracle.parameters()], upstream.double())
    gradients = torch.autograd.grad(fast, [x, *layer.parameters()], upstream)
    for a, b in zip(expected, gradients, strict=True):
        assert (a - b).norm() < 0.01 * a.norm()


def test_a_call_by_keyword_in_plain_bfloat16_is_guarded_too():
    torch.manual_seed(0)
    x = torch.randn(16, 2, 6, 6).bfloat16()
    weight = torch.randn(16, 16, 3, 3, 3, requires_grad=True)
    (expected,) = torch.autograd.grad(F.conv3d(x.float(), weight, padding=1).sum(), weight)
    with safe_convolutions():
        y = F.conv3d(input=x, weight=weight.bfloat16(), padding="same")
    (gradient,) = torch.autograd.grad(y.sum(), weight)
    assert (gradient - expected).norm() < 0.01 * expected.norm()


@pytest.mark.parametrize(("depth", "autocast"), [(3, True), (2, False)])
def test_other_convolutions_are_left_alone(depth, autocast):
    layer, x = nn.Conv3d(4, 4, 3, padding=1), torch.randn(2, 4, depth, 6, 6)
    with torch.autocast("cpu", enabled=autocast):
        expected = layer(x)
        with safe_convolutions():
            torch.testing.assert_close(layer(x), expected, atol=0, rtol=0)


def test_layers_of_each_rank_get_their_own_layout_and_keep_their_parameters():
    layers = nn.ModuleList([nn.Conv3d(2, 2, 3), nn.Conv2d(2, 2, 3), nn.Linear(2, 2)])
    before = list(layers.parameters())
    to_fast_layout(layers)
    assert layers[0].weight.is_contiguous(memory_format=torch.channels_last_3d)
    assert layers[1].weight.is_contiguous(memory_format=torch.channels_last)
    assert fast_layout(2) == torch.contiguous_format
    assert all(a is b for a, b in zip(before, layers.parameters(), strict=True))


@pytest.mark.parametrize(
    ("capabilities", "expected"),
    [({"avx512_bf16": True}, True), ({"bf16": True}, True), ({"avx512_f": True}, False)],
)
def test_a_cpu_has_bfloat16_only_with_instructions_for_it(monkeypatch, capabilities, expected):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: capabilities, raising=False)
    assert has_bfloat16("cpu") is expected


@pytest.mark.parametrize(("capability", "expected"), [((7, 5), False), ((8, 0), True)])
def test_a_gpu_has_bfloat16_from_ampere_on(monkeypatch, capability, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    assert has_bfloat16("cuda:1") is expected
