"""The 3D U-Net, at the size that VCV-RL takes as its base."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.networks.blocks import DoubleConv
from neurolight.networks.network import Network, check_counts


class UNet3D(Network):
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
        check_counts(
            "UNet3D", in_channels=in_channels, out_channels=out_channels, width=width, levels=levels
        )
        widths = [width * 2**level for level in range(levels + 1)]
        super().__init__(
            in_channels=in_channels, code_channels=widths[-1], size_multiple=(2**levels,) * 3
        )
        self.stem = DoubleConv(in_channels, width, width)
        self.encoders = nn.ModuleList(
            DoubleConv(fine, coarse, coarse) for fine, coarse in pairwise(widths)
        )
        self.ups = nn.ModuleList(
            nn.ConvTranspose3d(coarse, fine, 2, stride=2) for fine, coarse in pairwise(widths)
        )
        self.decoders = nn.ModuleList(DoubleConv(2 * fine, fine, fine) for fine in widths[:-1])
        self.head = nn.Conv3d(width, out_channels, 1)

    def encode(self, images: Tensor) -> list[Tensor]:
        features = [self.stem(images)]
        for encoder in self.encoders:
            features.append(encoder(F.max_pool3d(features[-1], 2)))
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        *skips, x = features
        for up, decoder, skip in reversed(list(zip(self.ups, self.decoders, skips, strict=True))):
            x = decoder(torch.cat([up(x), skip], dim=1))
        return self.head(x)
