from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pytest
import pywt
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from neurolight.errors import InputError
from neurolight.networks import DWT3d, IDWT3d
from neurolight.networks.wavelets import _matrix

EXACT = [name for name in pywt.wavelist(kind="discrete") if name != "dmey"]
both_paths = pytest.mark.parametrize("wavelet", ["haar", "bior2.2"])


def volume(*shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


class RoundTrip(nn.Module):
    def __init__(self, wavelet):
        super().__init__()
        self.dwt, self.idwt = DWT3d(wavelet), IDWT3d(wavelet)

    def forward(self, x):
        return self.idwt(*self.dwt(x))


@pytest.mark.parametrize("wavelet", EXACT)
def test_bands_are_pywavelets_and_invert_even_on_sides_shorter_than_the_filter(wavelet):
    x = volume(2, 3, 2, 6, 20)
    expected = pywt.dwtn(x.numpy(), wavelet, "periodization", axes=(2, 3, 4))
    low, high = DWT3d(wavelet)(x)
    np.testing.assert_allclose([low, *high], [expected[k] for k in sorted(expected)], atol=1e-12)
    np.testing.assert_allclose(DWT3d(wavelet).low_band(x), expected["aaa"], atol=1e-12)
    np.testing.assert_allclose(IDWT3d(wavelet)(low, high), x, atol=1e-9)


def test_cohens_name_means_the_biorthogonal_wavelet():
    x = volume(1, 1, 4, 4, 8)
    assert torch.equal(DWT3d("ch2.2")(x)[1], DWT3d("bior2.2")(x)[1])


@both_paths
def test_gradients_match_finite_differences(wavelet):
    x = volume(2, 2, 2, 4, 6).requires_grad_()
    bands = [band.detach().requires_grad_() for band in DWT3d(wavelet)(x)]
    assert torch.autograd.gradcheck(DWT3d(wavelet), x, fast_mode=True)
    assert torch.autograd.gradcheck(DWT3d(wavelet).low_band, x, fast_mode=True)
    assert torch.autograd.gradcheck(IDWT3d(wavelet), bands, fast_mode=True)


@both_paths
def test_values_and_gradients_stay_channels_last(wavelet):
    x = volume(2, 3, 4, 6, 8).to(memory_format=torch.channels_last_3d).requires_grad_()
    dwt = DWT3d(wavelet)
    for y in (dwt(x)[0], dwt.low_band(x), RoundTrip(wavelet)(x)):
        (gradient,) = torch.autograd.grad(y, x, torch.ones_like(y))
        assert y.is_contiguous(memory_format=torch.channels_last_3d)
        assert gradient.is_contiguous(memory_format=torch.channels_last_3d)


@both_paths
def test_one_layer_follows_the_inputs_dtype_even_under_autocast(wavelet):
    layers = RoundTrip(wavelet)
    for dtype, error in [(torch.bfloat16, 0.06), (torch.float64, 1e-12), (torch.float32, 1e-5)]:
        x = volume(1, 2, 4, 4, 4, dtype=dtype)
        with torch.autocast("cpu"):
            torch.testing.assert_close(layers(x), x, atol=error, rtol=0)
    assert not layers.state_dict()


@both_paths
def test_training_can_follow_a_prediction(wavelet):
    layers, x = RoundTrip(wavelet), volume(1, 1, 10, 14, 18)
    with torch.inference_mode():
        layers(x)
    layers(x.requires_grad_()).sum().backward()
    torch.testing.assert_close(x.grad, torch.ones_like(x))


@both_paths
def test_an_export_works_and_leaves_the_layer_working(wavelet):
    layers, x = RoundTrip(wavelet), volume(1, 2, 22, 26, 30)
    torch.testing.assert_close(torch.export.export(layers, (x,)).module()(x), x)
    torch.testing.assert_close(layers(x), x)


@pytest.mark.parametrize(
    ("wavelet", "message"),
    [("dmey", "does not invert"), ("morl", "not a discrete"), ("Haar", "did you mean 'haar'")],
)
def test_a_wavelet_without_an_exact_inverse_is_refused(wavelet, message):
    with pytest.raises(InputError, match=message):
        DWT3d(wavelet)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (torch.zeros(1, 1, 3, 4, 5), r"pad to \(4, 4, 6\)"),
        (torch.zeros(1, 4, 4, 4), "give floats of shape"),
        (torch.zeros(1, 1, 4, 4, 4, dtype=torch.uint8), "give floats of shape"),
    ],
)
def test_what_cannot_be_transformed_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        DWT3d()(x)


def test_bands_of_different_sizes_are_refused():
    with pytest.raises(InputError, match="do not belong together"):
        IDWT3d()(torch.zeros(1, 1, 2, 2, 2), torch.zeros(7, 1, 1, 4, 4, 4))


@pytest.mark.parametrize("wavelet", ["db4", "bior2.2", "sym20"])
def test_long_sides_are_transformed_in_blocks_with_the_same_result(wavelet):
    x = volume(2, 1, 2, 70, 150).requires_grad_()
    expected = pywt.dwtn(x.detach().numpy(), wavelet, "periodization", axes=(2, 3, 4))
    low, high = (band.detach() for band in DWT3d(wavelet)(x))
    np.testing.assert_allclose([low, *high], [expected[k] for k in sorted(expected)], atol=1e-12)
    torch.testing.assert_close(DWT3d(wavelet).low_band(x), low)
    torch.testing.assert_close(IDWT3d(wavelet)(low, high), x)
    for layer in DWT3d(wavelet), DWT3d(wavelet).low_band, RoundTrip(wavelet):
        assert torch.autograd.gradcheck(layer, x, fast_mode=True)


def test_the_multiplications_for_each_voxel_do_not_grow_with_the_sides():
    def for_each_sample(side, step):
        blocks = _matrix("db4", side, step, torch.float32, torch.device("cpu")).blocks
        return sum(block.values.numel() for block in blocks) / side

    for step in "forward", "inverse":
        assert for_each_sample(1024, step) <= for_each_sample(128, step) < 80


@both_paths
def test_off_the_cpu_no_type_is_used_that_apples_gpu_lacks(wavelet):
    class Types(TorchDispatchMode):
        seen = frozenset()

        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            output = func(*args, **kwargs or {})
            self.seen |= {output.dtype} if getattr(output, "is_meta", False) else set()
            return output

    x = torch.empty(1, 4, 4, 4, 4, device="meta").to(memory_format=torch.channels_last_3d)
    with Types() as types, patch("torch.autocast", lambda *_, **__: nullcontext()):
        RoundTrip(wavelet)(x)
    assert types.seen == {torch.float32}


@pytest.mark.parametrize("is_cpu", [True, False])
def test_only_a_cpu_is_given_the_wide_type_that_apples_gpu_lacks(is_cpu):
    seen = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            output = func(*args, **kwargs or {})
            seen.add(getattr(output, "dtype", None))
            return output

    features = torch.zeros(1, 8, 8, 8, 4).movedim(-1, 1)
    with patch.object(torch.Tensor, "is_cpu", is_cpu), Watch():
        IDWT3d()(*DWT3d()(features))
    assert (torch.complex128 in seen) == is_cpu
