"""Two rivals in the VCV-RL paper, reconstructed from their descriptions and parameter counts."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from neurolight.errors import require_fraction
from neurolight.networks.blocks import conv_unit
from neurolight.networks.precision import fast_layout
from neurolight.networks.unet import UNet3D


class MKFNet(UNet3D):
    """A U-Net whose two finest encoder blocks end in kernels of 3, 5 and 7 side by side."""

    def __init__(
        self, *, in_channels: int = 1, out_channels: int = 2, width: int = 16, levels: int = 3
    ) -> None:
        super().__init__(
            in_channels=in_channels, out_channels=out_channels, width=width, levels=levels
        )
        self.stem = _multi_kernel_block(in_channels, width)
        self.encoders[0] = _multi_kernel_block(width, 2 * width)


class UNetPlus(UNet3D):
    """A U-Net with an atrous spatial pyramid and dropout at its bottom.

    Args:
        dropout: The share of the code that is dropped in training.
    """

    def __init__(
        self,
        *,
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 16,
        levels: int = 3,
        dropout: float = 0.2,
    ) -> None:
        super().__init__(
            in_channels=in_channels, out_channels=out_channels, width=width, levels=levels
        )
        require_fraction("model.network", dropout=dropout)
        channels, half = self.code_channels, self.code_channels // 2
        pyramid = [conv_unit(channels, half, dilation=rate) for rate in (1, 2, 3, 4)]
        self.encoders[-1] = nn.Sequential(
            self.encoders[-1], _Fusion(pyramid, half, channels), nn.Dropout(dropout)
        )


class _Fusion(nn.Module):
    """Branches of `narrow` channels side by side, mixed by a 1x1x1 unit."""

    def __init__(self, branches: Sequence[list[nn.Module]], narrow: int, channels: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(nn.Sequential(*layers) for layers in branches)
        self.mix = nn.Sequential(*conv_unit(len(branches) * narrow, channels, 1))

    def forward(self, x: Tensor) -> Tensor:
        mixed = self.mix(torch.cat([branch(x) for branch in self.branches], dim=1))
        # On one thread, a float32 kernel of 1 would drop the layout.
        return mixed.contiguous(memory_format=fast_layout(x.ndim))


def _multi_kernel_block(in_channels: int, channels: int) -> nn.Sequential:
    narrow = max(channels // 4, 2)
    branches = [conv_unit(channels, narrow, kernel) for kernel in (3, 5, 7)]
    return nn.Sequential(*conv_unit(in_channels, channels), _Fusion(branches, narrow, channels))
