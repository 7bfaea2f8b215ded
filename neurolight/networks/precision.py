"""The fast number format and memory layout, and what makes them safe."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

ModuleT = TypeVar("ModuleT", bound=nn.Module)

_CONVOLUTIONS = (
    torch.conv1d,
    torch.conv2d,
    torch.conv3d,
    torch.conv_transpose1d,
    torch.conv_transpose2d,
    torch.conv_transpose3d,
    torch.convolution,
)


def has_bfloat16(device: torch.device | str) -> bool:
    """Whether the device computes in bfloat16 natively; emulated, it is slower than float32."""
    device = torch.device(device)
    if device.type == "cuda":
        return torch.cuda.is_available() and torch.cuda.get_device_capability(device)[0] >= 8
    if device.type != "cpu":
        return False
    if not hasattr(torch.cpu, "get_capabilities"):  # an older torch
        return bool(torch.cpu._is_avx512_bf16_supported())
    return any(map(torch.cpu.get_capabilities().get, ("avx512_bf16", "amx_bf16", "bf16")))


def fast_layout(ndim: int) -> torch.memory_format:
    """The memory format in which convolutions are fastest, for a tensor of `ndim` axes."""
    return {4: torch.channels_last, 5: torch.channels_last_3d}.get(ndim, torch.contiguous_format)


def to_fast_layout(module: ModuleT) -> ModuleT:
    """Put the module's weights in the fast layout, in place; 2D and 3D layers may be mixed."""
    for parameter in module.parameters():
        parameter.data = parameter.data.to(memory_format=fast_layout(parameter.ndim))
    return module


class safe_convolutions(TorchFunctionMode):
    """A context for any network's forward pass, in which CPU gradients can be trusted.

    On the CPU, PyTorch 2.14 gets the weight gradient of a bfloat16 convolution wrong, and may
    corrupt memory, where a side of the input or the output is shorter than the kernel: a depth
    of 2 under 3x3x3, for one. Here those convolutions, and so their backward passes, run in
    float32, or in float64 if the kernel is longer than 3.
    """

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        kwargs = kwargs or {}
        output = func(*args, **kwargs)
        if func not in _CONVOLUTIONS:
            return output
        dtype = _safe_dtype(output, *args, **kwargs)
        if dtype == output.dtype:
            return output

        def widen(value: Any) -> Any:
            return value.to(dtype) if isinstance(value, Tensor) else value

        # The first pass told the output's size and dtype. Only thin maps are computed twice.
        with torch.autocast("cpu", enabled=False):
            keywords = {name: widen(value) for name, value in kwargs.items()}
            return func(*map(widen, args), **keywords).to(output.dtype)


def _safe_dtype(
    output: Tensor, input: Tensor, weight: Tensor, *_options: Any, **_keywords: Any
) -> torch.dtype:
    """The narrowest type in which this convolution's gradient is right."""
    is_thin = False
    for axis in range(2 - weight.ndim, 0):  # torch 2.8's compiler fails on a generator here
        is_thin |= min(input.size(axis), output.size(axis)) < weight.size(axis)
    if not (is_thin and output.is_cpu and output.requires_grad):
        return output.dtype
    # Under long kernels float32 has the same fault; float64 takes another code path.
    return torch.promote_types(
        output.dtype, torch.float32 if max(weight.shape[2:]) <= 3 else torch.float64
    )
