"""DDeep3M, the network of DDeep3M+, as CDeep3M's model files lay it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.errors import InputError
from neurolight.networks.network import Network, check_counts, conv_unit, start_at_background

_FULL_WIDTH = 32


@dataclass(frozen=True)
class _Conv:
    """A convolution with batch normalisation. `channels` are its outputs at the full width."""

    channels: int
    kernel: tuple[int, int] = (1, 1)
    stride: int = 1
    relu: bool = True


def inception_stages(width: int) -> tuple[nn.ModuleList, list[int]]:
    """The stages that end at 1/2, 1/4, 1/8 and 1/16 of the size, and the channels of each.

    The first takes 2 `width` channels at half the size.
    """
    square, wide, tall = (3, 3), (1, 7), (7, 1)
    stem = _Inception(
        2 * width,
        width,
        [_Conv(64), _Conv(96, square, relu=False)],
        [_Conv(64), _Conv(64, tall), _Conv(64, wide), _Conv(96, square)],
    )
    stages, channels = nn.ModuleList([stem]), [stem.out_channels]

    def add_stage(out: int, *, reduction: list[list[_Conv]], residual: list[list[_Conv]]) -> None:
        reduce = _Inception(channels[-1], width, *reduction, pool=True)
        mix = _Chain(reduce.out_channels, width, [_Conv(out)])
        branches = _Inception(mix.out_channels, width, *residual)
        join = _Chain(branches.out_channels, width, [_Conv(out, relu=False)])
        stages.append(nn.Sequential(reduce, mix, _Residual(nn.Sequential(branches, join))))
        channels.append(mix.out_channels)

    add_stage(
        384,
        reduction=[[_Conv(192, square, stride=2)]],
        residual=[
            [_Conv(32)],
            [_Conv(32), _Conv(32, square)],
            [_Conv(32), _Conv(48, square), _Conv(64, square)],
        ],
    )
    add_stage(
        1154,
        reduction=[
            [_Conv(384, square, stride=2)],
            [_Conv(256), _Conv(256, square), _Conv(384, square, stride=2)],
        ],
        residual=[[_Conv(192)], [_Conv(128), _Conv(160, wide), _Conv(192, tall)]],
    )
    add_stage(
        2048,
        reduction=[
            [_Conv(256), _Conv(384, square, stride=2)],
            [_Conv(256), _Conv(288, square, stride=2)],
            [_Conv(256), _Conv(288, square), _Conv(320, square, stride=2)],
        ],
        residual=[[_Conv(192)], [_Conv(192), _Conv(224, (1, 3)), _Conv(256, (3, 1))]],
    )
    return stages, channels


class _Chain(nn.Sequential):
    """Convolutions in a row, their channels scaled to the width."""

    def __init__(self, channels: int, width: int, convolutions: list[_Conv]) -> None:
        super().__init__()
        for conv in convolutions:
            out = round(conv.channels * width / _FULL_WIDTH)
            padding = (conv.kernel[0] // 2, conv.kernel[1] // 2)
            self.append(nn.Conv2d(channels, out, conv.kernel, conv.stride, padding))
            self.append(nn.BatchNorm2d(out))
            if conv.relu:
                self.append(nn.ReLU(inplace=True))
            channels = out
        self.out_channels = channels


class _Inception(nn.Module):
    """Branches side by side, concatenated. With `pool`, one more halves the size by its maxima."""

    def __init__(
        self, channels: int, width: int, *branches: list[_Conv], pool: bool = False
    ) -> None:
        super().__init__()
        chains = [_Chain(channels, width, branch) for branch in branches]
        self.branches = nn.ModuleList(chains)
        self.out_channels = sum(chain.out_channels for chain in chains)
        if pool:
            self.branches.append(nn.MaxPool2d(3, stride=2, padding=1))
            self.out_channels += channels

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([branch(x) for branch in self.branches], dim=1)


class _Residual(nn.Module):
    def __init__(self, branch: nn.Module) -> None:
        super().__init__()
        self.branch = branch

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(x.add(self.branch(x), alpha=0.1), inplace=True)


class DDeep3M(Network):
    """A 2D inception-residual encoder that predicts each slice from the slices around it.

    Each of its four scales is deconvolved straight to full size, and the four are summed.

    Args:
        slices: How many slices each prediction reads. The volume's first and last are repeated.
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels of the first convolution. All others are in proportion.
        dilations: Those of the deconvolutions summed at each of the three finer scales.
        heads: With `rectified`, as in the model files, each scale's scores pass through two
            batch normalisations and ReLUs before the sum, and learn more slowly.
    """

    def __init__(
        self,
        *,
        slices: Literal[1, 3, 5] = 5,
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 32,
        dilations: tuple[int, ...] = (1, 5, 11, 17, 23),
        heads: Literal["linear", "rectified"] = "linear",
    ) -> None:
        check_counts("DDeep3M", in_channels=in_channels, out_channels=out_channels, width=width)
        if slices not in (1, 3, 5):
            raise InputError(f"DDeep3M: slices is {slices}; give 1, 3 or 5")
        if 1 not in dilations or any(d < 1 or d % 2 == 0 for d in dilations):
            raise InputError(
                f"DDeep3M: dilations is {list(dilations)}; give 1 and any larger odd numbers"
            )
        if heads not in ("linear", "rectified"):
            raise InputError(f"DDeep3M: heads is {heads!r}; give 'linear' or 'rectified'")
        if heads == "rectified" and out_channels == 1:
            raise InputError(
                "DDeep3M: one rectified logit can never favour background; "
                "give out_channels 2, or heads 'linear'"
            )
        stages, channels = inception_stages(width)
        super().__init__(
            in_channels=in_channels, code_channels=channels[-1], size_multiple=(1, 16, 16)
        )
        self.stem = _Stem(in_channels, width, slices)
        self.stages = stages
        self.heads = nn.ModuleList(
            nn.Sequential(
                PyramidDeconvolution(n, out_channels, scale, dilations if scale < 16 else (1,)),
                *(_rectifier(out_channels) if heads == "rectified" else ()),
            )
            for n, scale in zip(channels, (2, 4, 8, 16), strict=True)
        )
        if heads == "linear":
            start_at_background(self.heads.get_parameter("0.0.branches.0.bias"))

    def encode(self, images: Tensor) -> list[Tensor]:
        x, features = self.stem(images), []
        for stage in self.stages:
            x = stage(x)
            features.append(_as_volumes(x, images.shape[2]))
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        finest, *coarser = (
            head(_as_slices(x)) for head, x in zip(self.heads, features, strict=True)
        )
        return _as_volumes(sum(coarser, finest), features[0].shape[2])


class _Stem(nn.Module):
    """Each slice's window to a 2D map: (N, C, z, y, x) to (N z, 2 width, y/2, x/2)."""

    def __init__(self, in_channels: int, width: int, slices: int) -> None:
        super().__init__()
        self.slices = slices
        reach = min(slices // 2, 1)
        self.first = nn.Sequential(
            nn.Conv3d(in_channels, width, (2 * reach + 1, 3, 3), stride=2, padding=(reach, 1, 1)),
            nn.BatchNorm3d(width),
            nn.ReLU(inplace=True),
        )
        # A 3D kernel as deep as its input is a 2D one with the depth among its channels.
        self.second = nn.Sequential(*conv_unit((slices + 1) // 2 * width, 2 * width, axes=2))

    def forward(self, images: Tensor) -> Tensor:
        depth = images.shape[2]
        offsets = torch.arange(self.slices, device=images.device) - self.slices // 2
        z = (torch.arange(depth, device=images.device)[:, None] + offsets).clamp(0, depth - 1)
        windows = images.movedim(1, -1)[:, z].flatten(0, 1).movedim(-1, 1)
        x = self.first(windows)
        return self.second(x.permute(0, 3, 4, 2, 1).flatten(3).movedim(-1, 1))


def _rectifier(channels: int) -> list[nn.Module]:
    return [nn.BatchNorm2d(channels), nn.ReLU(inplace=True), *conv_unit(channels, channels, axes=2)]


def _as_slices(volumes: Tensor) -> Tensor:
    """(N, C, z, y, x) to (N z, C, y, x), which copies nothing when the channels are last."""
    return volumes.movedim(1, -1).flatten(0, 1).movedim(-1, 1)


def _as_volumes(slices: Tensor, depth: int) -> Tensor:
    return slices.unflatten(0, (-1, depth)).transpose(1, 2)


class DilatedDeconvolution(nn.Module):
    """A transposed convolution of kernel 2 `scale` and stride `scale`, centred on its input.

    It is one level of DDeep3M's pyramid, which goes from a coarse 2D map straight to full size.
    Along an axis, with s the scale and d the dilation, tap a s + b of the kernel carries input
    i to s (i + d a) + d b, minus the padding. So a convolution of kernel 2 sums over a at the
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
