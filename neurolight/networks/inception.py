"""DDeep3M's 2D inception-residual encoder, after its 3D stem."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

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
