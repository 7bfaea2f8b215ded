"""3D WaveUNet and its three baselines (Li and Shen 2022)."""

from collections.abc import Sequence
from typing import get_args

import torch
from torch import Tensor, nn

from neurolight.errors import InputError, require_at_least, suggest
from neurolight.networks.blocks import DoubleConv
from neurolight.networks.dual_structures import Structure, dual_structure
from neurolight.networks.network import Network, check_counts


class WaveUNet(Network):
    """One encoder-decoder whose down- and up-sampling are chosen by `structure`.

    Args:
        structure: The way down, then the way up. Down: P max-pooling, Sc strided convolution,
            D wavelet transform. Up: U unpooling, Dc transposed convolution, In interpolation,
            I inverse transform, IDn the same with denoised high bands.
        wavelet: A PyWavelets name such as haar, db4 or bior2.2 (also spelt ch2.2).
            PU, PDc and ScIn use none.
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels at full size. They double at each level but the bottom.
        levels: Number of down-samplings.
        concatenate: Whether the decoder also reads the encoder's feature maps. Left unset,
            PU, DI and DIDn do not, since their way up already carries the encoder's detail.
        shrink_threshold: DIDn zeroes the high coefficients of at most this size.
    """

    def __init__(
        self,
        structure: Structure = "DIDn",
        *,
        wavelet: str = "haar",
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 4,
        levels: int = 4,
        concatenate: bool | None = None,
        shrink_threshold: float = 0.25,
    ) -> None:
        check_counts(
            "WaveUNet",
            in_channels=in_channels,
            out_channels=out_channels,
            width=width,
            levels=levels,
        )
        if structure not in get_args(Structure):
            remedy = suggest(structure, get_args(Structure))
            raise InputError(f"WaveUNet has no structure {structure!r}; {remedy}")
        require_at_least(0, "model.network", shrink_threshold=shrink_threshold)
        widths = [width * 2**level for level in range(levels)]
        super().__init__(
            in_channels=in_channels, code_channels=widths[-1], size_multiple=(2**levels,) * 3
        )
        if concatenate is None:
            concatenate = structure not in ("PU", "DI", "DIDn")
        self.concatenate = concatenate

        self.encoders, self.downs = nn.ModuleList(), nn.ModuleList()
        self.ups, self.decoders = nn.ModuleList(), nn.ModuleList()
        for level, channels in enumerate(widths):
            finer = max(channels // 2, width)
            down, up = dual_structure(structure, channels, wavelet, shrink_threshold)
            self.encoders.append(DoubleConv(finer if level else in_channels, channels, channels))
            self.downs.append(down)
            self.ups.append(up)
            self.decoders.append(
                DoubleConv(2 * channels if concatenate else channels, channels, finer)
            )
        self.bottom = DoubleConv(widths[-1], widths[-1], widths[-1])
        self.head = nn.Conv3d(width, out_channels, 1)
        self._initialise()

    def _initialise(self) -> None:
        # From even odds, all of the head's few features may learn to mark background. After
        # their ReLU, no voxel is then more probable than the bias allows.
        assert self.head.bias is not None
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.zeros_(self.head.bias)
        nn.init.constant_(self.head.bias[-1], -3.0)
        # A shallow cube is one plane deep at the bottom. The taps above and below it then never
        # learn, and yet act on a deeper tile.
        for layer in self.bottom.modules():
            if isinstance(layer, nn.Conv3d):
                nn.init.zeros_(layer.weight[:, :, ::2])

    def encode(self, images: Tensor) -> list[Tensor]:
        x, features = images, []
        for encoder, down in zip(self.encoders, self.downs, strict=True):
            features.append(encoder(x))
            x = down(features[-1])
        return [*features, self.bottom(x)]

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        *skips, x = features
        for up, decoder, skip in reversed(list(zip(self.ups, self.decoders, skips, strict=True))):
            x = up(x, skip)
            x = decoder(torch.cat([x, skip], dim=1) if self.concatenate else x)
        return self.head(x)
