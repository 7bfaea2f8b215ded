"""LinkNet (Chaurasia and Culurciello 2017) in 3D, as the VCV-RL paper adapts it."""

from collections.abc import Sequence

from torch import Tensor, nn

from neurolight.networks.network import Network, check_counts, start_at_background


class LinkNet3D(Network):
    """A residual encoder, and narrow decoders whose outputs are added to the skips.

    Args:
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels at full size. They double at each of three down-samplings.
    """

    def __init__(self, *, in_channels: int = 1, out_channels: int = 2, width: int = 16) -> None:
        check_counts("LinkNet3D", in_channels=in_channels, out_channels=out_channels, width=width)
        super().__init__(in_channels=in_channels, code_channels=8 * width, size_multiple=(8, 8, 8))
        stages = [(width, width, 1), *((width << n, 2 * width << n, 2) for n in range(3))]
        self.stem = _unit(_conv(in_channels, width, 3))
        self.encoders = nn.ModuleList(
            nn.Sequential(_Residual(fine, coarse, stride), _Residual(coarse, coarse, 1))
            for fine, coarse, stride in stages
        )
        self.decoders = nn.ModuleList(_decoder(*stage) for stage in stages)
        self.head = nn.Sequential(_unit(_conv(width, width, 3)), nn.Conv3d(width, out_channels, 1))
        start_at_background(self.head.get_parameter("1.bias"))

    def encode(self, images: Tensor) -> list[Tensor]:
        features = [self.stem(images)]
        for encoder in self.encoders:
            features.append(encoder(features[-1]))
        return features

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        *skips, x = features
        for decoder, skip in reversed(list(zip(self.decoders, skips, strict=True))):
            x = decoder(x) + skip
        return self.head(x)


class _Residual(nn.Module):
    def __init__(self, in_channels: int, channels: int, stride: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            _unit(_conv(in_channels, channels, 3, stride)),
            _conv(channels, channels, 3),
            nn.BatchNorm3d(channels),
        )
        self.shortcut = nn.Sequential()
        if in_channels != channels:
            self.shortcut.extend(
                nn.Sequential(_conv(in_channels, channels, 1, stride), nn.BatchNorm3d(channels))
            )

    def forward(self, x: Tensor) -> Tensor:
        return (self.branch(x) + self.shortcut(x)).relu()


def _decoder(fine: int, coarse: int, stride: int) -> nn.Sequential:
    narrow = max(coarse // 4, 2)
    up = nn.ConvTranspose3d(narrow, narrow, 3, stride, 1, output_padding=stride - 1, bias=False)
    return nn.Sequential(_unit(_conv(coarse, narrow, 1)), _unit(up), _unit(_conv(narrow, fine, 1)))


def _conv(in_channels: int, out_channels: int, kernel: int, stride: int = 1) -> nn.Conv3d:
    return nn.Conv3d(in_channels, out_channels, kernel, stride, kernel // 2, bias=False)


def _unit(conv: nn.Conv3d | nn.ConvTranspose3d) -> nn.Sequential:
    return nn.Sequential(conv, nn.BatchNorm3d(conv.out_channels), nn.ReLU(inplace=True))
