"""VoxResNet (Chen et al. 2018), as Huang et al. 2020 lay it out."""

from collections.abc import Sequence

from torch import Tensor, nn

from neurolight.networks.network import Network, check_counts, start_at_background


class VoxResNet(Network):
    """A residual encoder of four stages. The logits are the sum of one side output from each.

    Args:
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels at full size. The three coarser stages have twice as many.
    """

    def __init__(self, *, in_channels: int = 1, out_channels: int = 2, width: int = 32) -> None:
        check_counts("VoxResNet", in_channels=in_channels, out_channels=out_channels, width=width)
        wide = 2 * width
        super().__init__(in_channels=in_channels, code_channels=wide, size_multiple=(8, 8, 8))
        self.stages = nn.ModuleList(
            [nn.Sequential(nn.Conv3d(in_channels, width, 3, padding=1), _unit(width, width))]
        )
        self.stages.extend(
            nn.Sequential(_unit(finer, wide, stride=2), _Residual(wide), _Residual(wide))
            for finer in (width, wide, wide)
        )
        for layer in self.stages.modules():
            if isinstance(layer, nn.Conv3d):
                nn.init.kaiming_normal_(layer.weight)
        ups = [
            nn.Conv3d(width, out_channels, 3, padding=1),
            *(nn.ConvTranspose3d(wide, out_channels, scale, stride=scale) for scale in (2, 4, 8)),
        ]
        mixes = [nn.Conv3d(out_channels, out_channels, 1) for _ in ups]
        start_at_background(mixes[0].bias)
        self.heads = nn.ModuleList(map(nn.Sequential, ups, mixes))

    def encode(self, images: Tensor) -> list[Tensor]:
        x, features = images, []
        for stage in self.stages:
            x = stage(x)
            features.append(x)
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        finest, *coarser = (head(x) for head, x in zip(self.heads, features, strict=True))
        return sum(coarser, finest)


class _Residual(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(_unit(channels, channels), _unit(channels, channels))

    def forward(self, x: Tensor) -> Tensor:
        return x + self.branch(x)


def _unit(in_channels: int, out_channels: int, *, stride: int = 1) -> nn.Sequential:
    """Batch normalisation and ReLU, and only then the 3x3x3 convolution."""
    return nn.Sequential(
        nn.BatchNorm3d(in_channels),
        nn.ReLU(inplace=True),
        nn.Conv3d(in_channels, out_channels, 3, stride=stride, padding=1),
    )
