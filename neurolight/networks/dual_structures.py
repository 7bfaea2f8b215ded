"""WaveUNet's dual structures: the ways down to half the size and back up.

A way up takes the decoder's coarse map and the encoder's feature map of the finer level.
What the paper sends along the branch path (pooling indices, high bands) is a function of that
feature map, so every structure has the same encoder output. Channel counts never change.
"""

from typing import Literal

from torch import Tensor, nn
from torch.nn import functional as F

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
