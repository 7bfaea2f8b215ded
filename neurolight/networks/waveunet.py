"""3D WaveUNet and its three baselines (Li and Shen 2022).

They differ in their dual structure: the way down to half the size, and the way back up.
A way up takes the decoder's coarse map and the encoder's feature map of the finer level.
What the paper sends along the branch path (pooling indices, high bands) is a function of that
feature map, so every structure has the same encoder output. Channel counts never change.
"""

from collections.abc import Sequence
from typing import Literal, get_args

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.errors import InputError, require_at_least, suggest
from neurolight.networks.network import DoubleConv, Network, check_counts, start_at_background
from neurolight.networks.wavelets import DWT3d, IDWT3d

Structure = Literal["PU", "PDc", "ScIn", "DDc", "DIn", "DI", "DIDn"]


class LowBand(nn.Module):
    """The low band of the wavelet transform."""

    def __init__(self, wavelet: str) -> None:
        super().__init__()
        self.dwt = DWT3d(wavelet)

    def forward(self, x: Tensor) -> Tensor:
        return self.dwt.low_band(x)


class Unpool(nn.Module):
    """Each coarse value goes where the encoder's maximum was; the rest is zero."""

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        _, indices = F.max_pool3d(skip.detach(), 2, return_indices=True)
        return F.max_unpool3d(x, indices, (2, 2, 2))


class Deconvolve(nn.Module):
    """The authors' transposed convolution of kernel 1: seven voxels in eight get only its bias."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.convolution = nn.ConvTranspose3d(channels, channels, 1, stride=2, output_padding=1)

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        return self.convolution(x)


class Interpolate(nn.Module):
    """Trilinear interpolation with the corners aligned."""

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        return F.interpolate(x, skip.shape[2:], mode="trilinear", align_corners=True)


class InverseWavelet(nn.Module):
    """The inverse transform of the coarse map and the encoder's seven high bands.

    High coefficients of at most `shrink_threshold` in size are taken as noise and zeroed.
    """

    def __init__(self, wavelet: str, shrink_threshold: float = 0.0) -> None:
        super().__init__()
        self.dwt = DWT3d(wavelet)
        self.idwt = IDWT3d(wavelet)
        self.shrink_threshold = shrink_threshold

    def forward(self, x: Tensor, skip: Tensor) -> Tensor:
        _, high = self.dwt(skip)
        if self.shrink_threshold:
            high = F.hardshrink(high, self.shrink_threshold)
        return self.idwt(x, high)


def dual_structure(
    structure: Structure, channels: int, wavelet: str, shrink_threshold: float
) -> tuple[nn.Module, nn.Module]:
    """The way down and the way up of one level."""
    match structure:
        case "PU":
            return nn.MaxPool3d(2), Unpool()
        case "PDc":
            return nn.MaxPool3d(2), Deconvolve(channels)
        case "ScIn":
            return nn.Conv3d(channels, channels, 1, stride=2), Interpolate()
        case "DDc":
            return LowBand(wavelet), Deconvolve(channels)
        case "DIn":
            return LowBand(wavelet), Interpolate()
        case "DI":
            return LowBand(wavelet), InverseWavelet(wavelet)
        case "DIDn":
            return LowBand(wavelet), InverseWavelet(wavelet, shrink_threshold)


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
        nn.init.normal_(self.head.weight, std=0.01)
        start_at_background(self.head.bias)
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
