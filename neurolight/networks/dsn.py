"""The 3D deeply supervised network (Dou et al. 2017)."""

import math
from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn

from neurolight.errors import InputError
from neurolight.networks.network import (
    DoubleConv,
    Network,
    check_counts,
    conv_unit,
    start_at_background,
)


class DSN3D(Network):
    """An encoder and a decoder without skips. Two more heads supervise the encoder's middle.

    Args:
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels at full size. They double at each of three down-samplings.
        auxiliary_weights: The weights of the losses at a half and at a quarter of the size,
            against 1 for the main loss.
    """

    def __init__(
        self,
        *,
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 32,
        auxiliary_weights: tuple[float, float] = (0.2, 0.4),
    ) -> None:
        check_counts("DSN3D", in_channels=in_channels, out_channels=out_channels, width=width)
        if len(auxiliary_weights) != 2 or not all(0 <= w < math.inf for w in auxiliary_weights):
            raise InputError(
                f"DSN3D: auxiliary_weights is {list(auxiliary_weights)}; "
                "give two finite numbers, 0 or more"
            )
        widths = [width * 2**level for level in range(4)]
        super().__init__(in_channels=in_channels, code_channels=widths[-1], size_multiple=(8, 8, 8))
        self.auxiliary_weights = auxiliary_weights
        self.stem = nn.Sequential(*conv_unit(in_channels, width))
        self.encoders = nn.ModuleList(
            nn.Sequential(nn.MaxPool3d(2), DoubleConv(fine, coarse, coarse))
            for fine, coarse in pairwise(widths)
        )
        self.head = _head(widths, out_channels, bias=True)
        self.auxiliary_heads = nn.ModuleList(
            _head(widths[: level + 1], out_channels, bias=False) for level in (1, 2)
        )

    def encode(self, images: Tensor) -> list[Tensor]:
        features = [self.stem(images)]
        for encoder in self.encoders:
            features.append(encoder(features[-1]))
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        return self.head(features[-1])

    def weighted_logits(self, features: Sequence[Tensor]) -> list[tuple[float, Tensor]]:
        auxiliary = zip(self.auxiliary_weights, self.auxiliary_heads, features[1:3], strict=True)
        return super().weighted_logits(features) + [(w, head(x)) for w, head, x in auxiliary]


def _head(widths: Sequence[int], out_channels: int, *, bias: bool) -> nn.Sequential:
    """From the last of `widths` up to full size, with no activation on the way."""
    ups = (
        nn.ConvTranspose3d(coarse, fine, 4, stride=2, padding=1, bias=bias)
        for coarse, fine in pairwise(reversed(widths))
    )
    head = nn.Sequential(*ups, last := nn.Conv3d(widths[0], out_channels, 1))
    start_at_background(last.bias)
    return head
