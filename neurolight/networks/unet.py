"""The U-Net: in 3D at the size that VCV-RL takes as its base, and in 2D at its original one.

MKFNet and UNetPlus, two rivals in the VCV-RL paper, are reconstructed from their descriptions and
parameter counts.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from neurolight.errors import require_fraction
from neurolight.networks.network import (
    DoubleConv,
    Network,
    check_counts,
    conv_unit,
    start_at_background,
)
from neurolight.networks.precision import fast_layout

_LAYERS = {
    2: (nn.MaxPool2d, nn.ConvTranspose2d, nn.Conv2d),
    3: (nn.MaxPool3d, nn.ConvTranspose3d, nn.Conv3d),
}


class _UNet(Network):
    def __init__(
        self, axes: int, in_channels: int, out_channels: int, width: int, levels: int
    ) -> None:
        channels = {"in_channels": in_channels, "out_channels": out_channels}
        check_counts(type(self).__name__, **channels, width=width, levels=levels)
        widths = [width * 2**level for level in range(levels + 1)]
        super().__init__(
            in_channels=in_channels, code_channels=widths[-1], size_multiple=(2**levels,) * axes
        )
        pool, up, conv = _LAYERS[axes]
        self.stem: nn.Module = DoubleConv(in_channels, width, width, axes=axes)
        self.pool = pool(2)
        self.encoders = nn.ModuleList(
            DoubleConv(fine, coarse, coarse, axes=axes) for fine, coarse in pairwise(widths)
        )
        self.ups = nn.ModuleList(up(coarse, fine, 2, stride=2) for fine, coarse in pairwise(widths))
        self.decoders = nn.ModuleList(
            DoubleConv(2 * fine, fine, fine, axes=axes) for fine in widths[:-1]
        )
        self.head = conv(width, out_channels, 1)
        start_at_background(self.head.bias)

    def encode(self, images: Tensor) -> list[Tensor]:
        features = [self.stem(images)]
        for encoder in self.encoders:
            features.append(encoder(self.pool(features[-1])))
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        *skips, x = features
        for up, decoder, skip in reversed(list(zip(self.ups, self.decoders, skips, strict=True))):
            x = decoder(torch.cat([up(x), skip], dim=1))
        return self.head(x)


class UNet3D(_UNet):
    """Max-pooling down, transposed convolutions up, and concatenated skips.

    Args:
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels at full size. They double at each down-sampling.
        levels: Number of down-samplings.
    """

    def __init__(
        self, *, in_channels: int = 1, out_channels: int = 2, width: int = 16, levels: int = 3
    ) -> None:
        super().__init__(3, in_channels, out_channels, width, levels)


class UNet2D(_UNet):
    """`UNet3D` in the plane: that of Ronneberger et al. (2015), with padding and batch norm."""

    def __init__(
        self, *, in_channels: int = 1, out_channels: int = 2, width: int = 64, levels: int = 4
    ) -> None:
        super().__init__(2, in_channels, out_channels, width, levels)


class MKFNet(UNet3D):
    """A U-Net whose two finest encoder blocks end in kernels of 3, 5 and 7 side by side."""

    def __init__(
        self, *, in_channels: int = 1, out_channels: int = 2, width: int = 16, levels: int = 3
    ) -> None:
        super().__init__(
            in_channels=in_channels, out_channels=out_channels, width=width, levels=levels
        )
        self.stem = _multi_kernel_block(in_channels, width)
        self.encoders[0] = _multi_kernel_block(width, 2 * width)


class UNetPlus(UNet3D):
    """A U-Net with an atrous spatial pyramid and dropout at its bottom.

    Args:
        dropout: The share of the bottleneck's features that is dropped in training.
    """

    def __init__(
        self,
        *,
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 16,
        levels: int = 3,
        dropout: float = 0.2,
    ) -> None:
        super().__init__(
            in_channels=in_channels, out_channels=out_channels, width=width, levels=levels
        )
        require_fraction("model.network", dropout=dropout)
        channels, half = self.code_channels, self.code_channels // 2
        pyramid = [conv_unit(channels, half, dilation=rate) for rate in (1, 2, 3, 4)]
        self.encoders[-1] = nn.Sequential(
            self.encoders[-1], _Fusion(pyramid, half, channels), nn.Dropout(dropout)
        )


class _Fusion(nn.Module):
    """Branches of `narrow` channels side by side, mixed by a 1x1x1 unit."""

    def __init__(self, branches: Sequence[list[nn.Module]], narrow: int, channels: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(nn.Sequential(*layers) for layers in branches)
        self.mix = nn.Sequential(*conv_unit(len(branches) * narrow, channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        mixed = self.mix(torch.cat([branch(x) for branch in self.branches], dim=1))
        # On one thread, a float32 kernel of 1 would drop the layout.
        return mixed.contiguous(memory_format=fast_layout(x.ndim))


def _multi_kernel_block(in_channels: int, channels: int) -> nn.Sequential:
    narrow = max(channels // 4, 2)
    branches = [conv_unit(channels, narrow, kernel) for kernel in (3, 5, 7)]
    return nn.Sequential(*conv_unit(in_channels, channels), _Fusion(branches, narrow, channels))
