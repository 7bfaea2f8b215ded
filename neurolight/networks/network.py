"""What every network of ours offers, and the convolution blocks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from monai.networks.nets import BasicUNetPlusPlus
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.errors import InputError


class Network(nn.Module, ABC):
    """An encoder and a decoder: images (N, in_channels, *space) to logits of the same size.

    Attributes:
        in_channels: Channels of the image.
        code_channels: Channels of the bottleneck's features, `encode(images)[-1]`.
        size_multiple: For each spatial axis, the number that must divide its size.
        sees_whole_tile: Whether it pools over all of its input, and so predicts well only in
            tiles of the size that it was trained on.
    """

    sees_whole_tile = False

    def __init__(
        self, *, in_channels: int, code_channels: int, size_multiple: tuple[int, ...]
    ) -> None:
        super().__init__()
        self.in_channels = in_channels
        self.code_channels = code_channels
        self.size_multiple = size_multiple

    @abstractmethod
    def encode(self, images: Tensor) -> list[Tensor]:
        """The feature map of each scale, deepest last."""

    @abstractmethod
    def decode(self, features: Sequence[Tensor]) -> Tensor:
        """Logits from what `encode` returned."""

    def weighted_logits(self, features: Sequence[Tensor]) -> list[tuple[float, Tensor]]:
        """Pairs of a loss's weight and the full-size logits to supervise, `decode`'s first."""
        return [(1.0, self.decode(features))]

    def forward(self, images: Tensor) -> Tensor:
        self.check_shape(images.shape)
        return self.decode(self.encode(images))

    def check_shape(self, shape: Sequence[int]) -> None:
        """Raise `InputError` unless the network takes a batch of this shape."""
        name, rank = type(self).__name__, len(self.size_multiple)
        if len(shape) != rank + 2 or shape[1] != self.in_channels:
            axes = ", ".join("zyx"[-rank:])
            raise InputError(
                f"{name} takes {rank}D images in batches of (N, {self.in_channels}, {axes}), "
                f"not {tuple(shape)}; choose a network and in_channels that fit the images"
            )
        size = tuple(shape[2:])
        padded = tuple(n + -n % step for n, step in zip(size, self.size_multiple, strict=True))
        if padded != size:
            raise InputError(
                f"{name} needs sides that are multiples of {self.size_multiple}, "
                f"not {size}; pad to {padded}"
            )


def check_counts(network: str, **counts: int) -> None:
    """Raise `InputError` for the first of a constructor's counts that is under 1."""
    for name, count in counts.items():
        if count < 1:
            raise InputError(f"{network}: {name} is {count}; give 1 or more")


def start_at_background(bias: Tensor | None) -> None:
    """Set a head's bias so that an untrained network gives neurites a probability of 2%.

    From 50%, the first steps go into learning that most voxels are background. All of a narrow
    head's features may then mark background, so that no voxel can score higher than the bias.
    """
    assert bias is not None
    nn.init.zeros_(bias)
    nn.init.constant_(bias[-1], -4.0)


def conv_unit(
    in_channels: int, out_channels: int, kernel: int = 3, *, dilation: int = 1, axes: int = 3
) -> list[nn.Module]:
    """A convolution that keeps the size, batch normalisation and ReLU."""
    conv, norm = (nn.Conv3d, nn.BatchNorm3d) if axes == 3 else (nn.Conv2d, nn.BatchNorm2d)
    return [
        conv(in_channels, out_channels, kernel, padding=kernel // 2 * dilation, dilation=dilation),
        norm(out_channels),
        nn.ReLU(inplace=True),
    ]


class DoubleConv(nn.Sequential):
    """Two units with kernels of 3."""

    def __init__(
        self, in_channels: int, mid_channels: int, out_channels: int, *, axes: int = 3
    ) -> None:
        super().__init__(
            *conv_unit(in_channels, mid_channels, axes=axes),
            *conv_unit(mid_channels, out_channels, axes=axes),
        )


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
