"""What every network of ours offers, and the convolution blocks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from torch import Tensor, nn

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
