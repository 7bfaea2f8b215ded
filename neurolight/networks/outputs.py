"""The logits in whatever another library's network returns."""

from collections.abc import Mapping, Sequence
from typing import Any

from monai.networks.nets import BasicUNetPlusPlus
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.errors import InputError


def main_logits(network: nn.Module, output: Any) -> Tensor:
    """The output that is the prediction."""
    return output if isinstance(output, Tensor) else _tensors(network, output)[0]


def supervised_outputs(
    network: nn.Module, output: Any, size: Sequence[int]
) -> tuple[list[Tensor], list[Tensor]]:
    """Each head's logits at the image's size, the main one first, and the network's own losses.

    Heads may come as a list, a tuple or a mapping, or stacked along a second axis as `DynUNet`
    gives them. A coarse one is enlarged, because a shrunken label would lose its thin neurites.
    """
    tensors = _tensors(network, output)
    if tensors[0].ndim == len(size) + 3:
        tensors = [*tensors[0].unbind(1), *tensors[1:]]
    main, *others = (tensor for tensor in tensors if tensor.ndim)
    if odd := [tuple(x.shape) for x in others if x.ndim != len(size) + 2]:
        raise InputError(
            f"model.network: {type(network).__name__} also returns a tensor of shape {odd[0]}, "
            "which no label fits; turn that output off"
        )
    mode = "trilinear" if len(size) == 3 else "bilinear"
    others = [x if x.shape[2:] == size else F.interpolate(x, size, mode=mode) for x in others]
    return [main, *others], [tensor.float() for tensor in tensors if not tensor.ndim]


def _tensors(network: nn.Module, output: Any) -> list[Tensor]:
    parts = [*output.values()] if isinstance(output, Mapping) else output
    parts = [x for x in parts if x is not None] if isinstance(parts, list | tuple) else [parts]
    if not (parts and all(isinstance(x, Tensor) for x in parts) and parts[0].ndim):
        raise InputError(
            f"model.network: {type(network).__name__} returns a {type(output).__name__} that does "
            "not start with logits; return a tensor, or a list of them with the main one first"
        )
    # Alone among MONAI's networks, it puts its deepest head last.
    return parts[::-1] if isinstance(network, BasicUNetPlusPlus) else parts
