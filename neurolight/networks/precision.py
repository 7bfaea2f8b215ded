"""The fast number format and memory layout, and what makes them safe."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

ModuleT = TypeVar("ModuleT", bound=nn.Module)


def has_bfloat16(device: torch.device | str) -> bool:
    """Whether the device computes in bfloat16 natively; emulated, it is slower than float32."""
    device = torch.device(device)
    if device.type == "cuda":
        return torch.cuda.is_available() and torch.cuda.get_device_capability(device)[0] >= 8
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


def fast_layout(ndim: int) -> torch.memory_format:
    """The memory format in which convolutions are fastest, for a tensor of `ndim` axes."""
    return {4: torch.channels_last, 5: torch.channels_last_3d}.get(ndim, torch.contiguous_format)


def to_fast_layout(module: ModuleT) -> ModuleT:
    """Put the module's weights in the fast layout, in place; 2D and 3D layers may be mixed."""
    for parameter in module.parameters():
        parameter.data = parameter.data.to(memory_format=fast_layout(parameter.ndim))
    return module


class _SafeConvolutions(TorchFunctionMode):
    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func is torch.conv3d and args[0].shape[-3] == 2 and torch.is_autocast_enabled("cpu"):
            with torch.autocast("cpu", enabled=False):
                args = [a.float() if isinstance(a, Tensor) else a for a in args]
                return func(*args, **kwargs or {}).bfloat16()
        return func(*args, **kwargs or {})


def safe_convolutions() -> TorchFunctionMode:
    """A context for the forward pass in which faulty bfloat16 convolutions run in float32."""
    return _SafeConvolutions()
