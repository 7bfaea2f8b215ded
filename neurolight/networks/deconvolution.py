"""DDeep3M's pyramid dilated deconvolution: from a coarse 2D map straight to full size."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F


class DilatedDeconvolution(nn.Module):
    """A transposed convolution of kernel 2 `scale` and stride `scale`, centred on its input.

    Along an axis, with s the scale and d the dilation, tap a s + b of the kernel carries input
    i to s (i + d a) + d b, less the padding. So a convolution of kernel 2 sums over a at the
    coarse size, with a channel for each b. As d is odd and s a power of 2, each output is then
    one element of that result, and is only fetched.

    Attributes:
        weight: As `nn.ConvTranspose2d`'s, (in_channels, out_channels, 2 scale, 2 scale).
    """

    def __init__(self, in_channels: int, out_channels: int, scale: int, dilation: int) -> None:
        super().__init__()
        self.scale, self.dilation = scale, dilation
        self.weight = nn.Parameter(torch.zeros(in_channels, out_channels, 2 * scale, 2 * scale))
        self.bias = nn.Parameter(torch.zeros(out_channels))
        # Taps that reach beyond the training cube never learn, yet act on a larger tile.
        # So a dilated kernel starts at zero; an undilated one mixes channels and interpolates.
        if dilation == 1:
            tent = 1 - (torch.arange(2 * scale) + 0.5 - scale).abs() / scale
            mixture = torch.randn(in_channels, out_channels, 1, 1) * in_channels**-0.5
            self.weight.data = mixture * tent.outer(tent)

    def extra_repr(self) -> str:
        in_channels, out_channels = self.weight.shape[:2]
        return f"{in_channels}, {out_channels}, scale={self.scale}, dilation={self.dilation}"

    def forward(self, x: Tensor) -> Tensor:
        """(N, in_channels, y, x) to (N, out_channels, scale y, scale x), channels last."""
        s, d = self.scale, self.dilation
        taps = self.weight.unflatten(3, (2, s)).unflatten(2, (2, s))
        kernel = taps.permute(3, 5, 1, 0, 2, 4).flip(4, 5).flatten(0, 2)
        coarse = F.conv2d(x, kernel, self.bias.repeat(s * s), padding=d, dilation=d)

        (row, row_tap), (column, column_tap) = (self._sources(n, x.device) for n in x.shape[2:])
        cell = row[:, None] * coarse.shape[3] + column
        pixel = (cell * s + row_tap[:, None]) * s + column_tap
        index = pixel[..., None] * len(self.bias) + torch.arange(len(self.bias), device=x.device)
        fine = coarse.movedim(1, -1).flatten(1).gather(1, index.flatten().expand(x.shape[0], -1))
        return fine.unflatten(1, index.shape).movedim(-1, 1)

    def _sources(self, length: int, device: torch.device) -> tuple[Tensor, Tensor]:
        """For each output along an axis, its coarse position i + d a and its tap b."""
        s, d = self.scale, self.dilation
        padding = (d * (2 * s - 1) + 1 - s) // 2
        position = torch.arange(s * length, device=device) + padding
        tap = position * pow(d, -1, s) % s
        return (position - d * tap) // s, tap


class PyramidDeconvolution(nn.Module):
    """The sum of one `DilatedDeconvolution` for each dilation."""

    def __init__(
        self, in_channels: int, out_channels: int, scale: int, dilations: Sequence[int]
    ) -> None:
        super().__init__()
        self.branches = nn.ModuleList(
            DilatedDeconvolution(in_channels, out_channels, scale, d) for d in dilations
        )

    def forward(self, x: Tensor) -> Tensor:
        first, *others = (branch(x) for branch in self.branches)
        return sum(others, first)
