"""Narrow layers at the speed of wide ones, on a CPU.

With channels last, PyTorch's kernels fill a vector register with one voxel's channels, so a layer
of 4 channels leaves most of it idle. But neighbours along x lie side by side in memory, and can be
read as further channels of a shorter row without a copy. The results stay the same, but for
rounding.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional as F
from torch.overrides import TorchFunctionMode

from neurolight.networks.precision import fast_layout

_LANES = {"AVX512": 16, "AVX2": 8}.get(torch.backends.cpu.get_cpu_capability(), 4)

_HAS_AMX = torch.cpu._is_amx_tile_supported()
"""A packed convolution is a strided one, which oneDNN's bfloat16 kernels for AMX can get wrong."""


class packed_channels(TorchFunctionMode):
    """A context for any network's forward pass, which packs its narrow convolutions and norms."""

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        kwargs = kwargs or {}
        packed = None if torch.compiler.is_compiling() else _PACKED.get(func)
        output = packed(*args, **kwargs) if packed and not _may_be_recomputed() else None
        return func(*args, **kwargs) if output is None else output


def _may_be_recomputed() -> bool:
    """Activation checkpointing repeats a pass outside this context, and expects the same steps."""
    try:
        # Checkpointing works through such hooks, and entering this fails while any are set.
        with torch.autograd.graph.disable_saved_tensors_hooks(""):
            return False
    except RuntimeError:
        return True


def _convolution(
    input: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor | None:
    """Only a plain convolution that keeps the size is packed."""
    is_plain = groups == 1 and all(step in (1, (1, 1), (1, 1, 1)) for step in (stride, dilation))
    keeps_size = padding == _padding(weight) and all(side % 2 for side in weight.shape[2:])
    if not (is_plain and keeps_size and _suits(input) and input.ndim == weight.ndim):
        return None
    # Thin maps are left to `safe_convolutions`.
    is_thin = any(n < k for n, k in zip(input.shape[2:], weight.shape[2:], strict=True))
    dtype = torch.get_autocast_dtype("cpu") if torch.is_autocast_enabled("cpu") else input.dtype
    if _HAS_AMX and dtype == torch.bfloat16:
        return None
    count = _neighbours(input, weight)
    if count == 1 and dtype == input.dtype == weight.dtype and not torch.is_grad_enabled():
        return _convolve(input, weight, bias, _geometry(weight, 1))
    if is_thin or count == 1:
        return None
    biases = None if bias is None else bias.repeat(count).to(dtype)
    wide, narrow = _shifted_copies(weight, count).to(dtype), weight.detach().to(dtype)
    return _Strided.apply(_laid_out(input.to(dtype)), wide, biases, narrow)


class _Strided(torch.autograd.Function):
    """A convolution that steps over `count` voxels, and gives the outputs of all as its channels.

    Its input's gradient is packed likewise, which autograd's own is not.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, wide: Tensor, bias: Tensor | None, narrow: Tensor) -> Tensor:
        ctx.save_for_backward(x, wide, narrow)
        count = len(wide) // len(narrow)
        packed = _convolve(x, wide, bias, _geometry(narrow, count))
        return _unpack(packed, count).detach()  # no view, so that a ReLU may overwrite it

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, wide, narrow = ctx.saved_tensors
        gradient, count = _laid_out(gradient), len(wide) // len(narrow)
        input_grad, wanted = None, [False, *ctx.needs_input_grad[1:3]]
        _, weight_grad, bias_grad = torch.ops.aten.convolution_backward(
            _pack(gradient, count), x, wide, [len(wide)], *_geometry(narrow, count), wanted
        )
        if ctx.needs_input_grad[0]:
            mirrored = narrow.transpose(0, 1).flip(*range(2, narrow.ndim))
            count = _neighbours(x, mirrored)
            wide = _shifted_copies(mirrored, count)
            packed = _convolve(gradient, wide, None, _geometry(mirrored, count))
            input_grad = _unpack(packed, count)
        return input_grad, weight_grad, bias_grad if wanted[2] else None, None


def _convolve(x: Tensor, weight: Tensor, bias: Tensor | None, geometry: tuple[Any, ...]) -> Tensor:
    """`torch.convolution`, except that a batch of one float32 volume goes straight to oneDNN.

    For such a batch PyTorch judges the size without the last axis, and may pick a slow kernel.
    """
    has_onednn = torch.backends.mkldnn.is_available() and torch.backends.mkldnn.enabled
    if has_onednn and x.ndim == 5 and x.dtype == torch.float32 and len(x) == 1:
        stride, padding, dilation, *_ = geometry
        return torch.mkldnn_convolution(x, weight, bias, padding, stride, dilation, 1)
    return torch.convolution(x, weight, bias, *geometry)


def _neighbours(x: Tensor, weight: Tensor) -> int:
    """How many outputs to compute at once. The packed row stays as long as its kernel."""
    outputs, inputs, kernel = len(weight), weight.shape[1], weight.shape[-1]
    lanes = 2 * _LANES if inputs == 1 else _LANES
    count = _count(x, lanes // outputs)
    while count > 1 and x.shape[-1] // count < kernel + count - 1:
        count //= 2
    return count


def _shifted_copies(weight: Tensor, count: int) -> Tensor:
    return _laid_out(torch.cat([F.pad(weight, (i, count - 1 - i)) for i in range(count)]))


def _padding(weight: Tensor) -> tuple[int, ...]:
    return tuple(side // 2 for side in weight.shape[2:])


def _geometry(weight: Tensor, count: int) -> tuple[Any, ...]:
    """The arguments of `torch.convolution` from the stride on."""
    ones = [1] * (weight.ndim - 2)
    return [*ones[1:], count], _padding(weight), ones, False, [0] * len(ones), 1


def _batch_norm(
    input: Tensor,
    running_mean: Tensor | None,
    running_var: Tensor | None,
    weight: Tensor | None = None,
    bias: Tensor | None = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
) -> Tensor | None:
    if weight is None or bias is None or running_mean is None or running_var is None:
        return None
    if not (_suits(input) and input.is_contiguous(memory_format=fast_layout(input.ndim))):
        return None
    channels, count = input.shape[1], _norm_neighbours(input)
    if channels >= _LANES or count == 1:
        return None
    if not training:
        scale = weight * (running_var + eps).rsqrt()
        needs_grad = torch.is_grad_enabled() and any(x.requires_grad for x in (input, weight, bias))
        return None if needs_grad else _affine(input, running_mean, scale, bias)
    with torch.no_grad():
        blank = running_mean.new_zeros(2, count * channels)
        moments = torch.batch_norm_update_stats(_pack(input, count), blank[0], blank[1], 0.0)
        means, variances = (values.view(count, channels) for values in moments)
        mean, variance = means.mean(0), variances.mean(0) + means.var(0, correction=0)
        voxels = input.numel() // channels
        running_mean.lerp_(mean, momentum)
        running_var.lerp_(variance * voxels / (voxels - 1), momentum)
    return _Normalise.apply(input, mean, (variance + eps).rsqrt(), weight, bias)


class _Normalise(torch.autograd.Function):
    """Batch normalisation by the batch's own statistics, which the gradient also passes through."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, mean: Tensor, inverse_std: Tensor, weight: Tensor, bias: Tensor
    ) -> Tensor:
        ctx.save_for_backward(x, mean, inverse_std, weight)
        return _affine(x, mean, weight * inverse_std, bias)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        x, mean, inverse_std, weight = ctx.saved_tensors
        gradient, count = _laid_out(gradient), _norm_neighbours(x)
        weights, *moments = (values.repeat(count) for values in (weight, mean, inverse_std))
        _, *sums = torch.ops.aten.native_batch_norm_backward(
            _pack(gradient, count),
            _pack(x, count),
            weights,
            None,
            None,
            *moments,
            True,
            0.0,
            [False, True, True],
        )
        weight_grad, bias_grad = (values.view(count, -1).sum(0) for values in sums)
        share, zero = len(mean) / x.numel(), torch.zeros_like(mean)
        through_moments = _affine(x, mean, -share * weight_grad * inverse_std, -share * bias_grad)
        input_grad = _affine(through_moments.add_(gradient), zero, weight * inverse_std, zero)
        return input_grad, None, None, weight_grad, bias_grad


def _affine(x: Tensor, centre: Tensor, scale: Tensor, offset: Tensor) -> Tensor:
    """(x - centre) scale + offset on each channel, in one pass and with one rounding."""
    count = _norm_neighbours(x)
    centre, scale, offset = torch.stack([centre, scale, offset]).repeat(1, count)
    packed, *_ = torch.native_batch_norm(
        _pack(x, count), scale, offset, centre, torch.ones_like(scale), False, 0, 0
    )
    return _unpack(packed, count).detach()


def _norm_neighbours(x: Tensor) -> int:
    return _count(x, 4 * _LANES // x.shape[1])


def _suits(x: Tensor) -> bool:
    return x.is_cpu and x.ndim in (4, 5) and x.dtype in (torch.float32, torch.bfloat16)


def _count(x: Tensor, most: int) -> int:
    """The greatest power of two, up to `most`, that divides the row."""
    return math.gcd(x.shape[-1], 1 << max(most.bit_length() - 1, 0))


def _laid_out(x: Tensor) -> Tensor:
    return x.contiguous(memory_format=fast_layout(x.ndim))


def _pack(x: Tensor, count: int) -> Tensor:
    """(N, C, ..., x) as (N, count C, ..., x / count)."""
    rows = x.movedim(1, -1)
    return rows.reshape(*rows.shape[:-2], -1, count * x.shape[1]).movedim(-1, 1)


def _unpack(x: Tensor, count: int) -> Tensor:
    rows = x.movedim(1, -1)
    return rows.reshape(*rows.shape[:-2], -1, x.shape[1] // count).movedim(-1, 1)


_PACKED: dict[Callable[..., Any], Callable[..., Tensor | None]] = {
    torch.conv2d: _convolution,
    torch.conv3d: _convolution,
    F.batch_norm: _batch_norm,
}
