"""The convolution blocks that the encoder-decoders are built from."""

from torch import nn


def conv_unit(
    in_channels: int, out_channels: int, kernel: int = 3, *, dilation: int = 1, axes: int = 3
) -> list[nn.Module]:
    """A convolution that keeps the size, batch normalisation and ReLU."""
    conv, norm = (nn.Conv3d, nn.BatchNorm3d) if axes == 3 else (nn.Conv2d, nn.BatchNorm2d)
    return [
        conv(in_channels, out_channels, kernel, padding=kernel // 2 * dilation, dilation=dilation),
        norm(out_channels),
        nn.ReLU(inplace=True),
    ]


class DoubleConv(nn.Sequential):
    """Two units with kernels of 3."""

    def __init__(
        self, in_channels: int, mid_channels: int, out_channels: int, *, axes: int = 3
    ) -> None:
        super().__init__(
            *conv_unit(in_channels, mid_channels, axes=axes),
            *conv_unit(mid_channels, out_channels, axes=axes),
        )
