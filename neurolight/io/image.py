"""The image: one channel of voxels, and their size."""

from dataclasses import dataclass

from neurolight.arrays import Spacing, Volume
from neurolight.blocks import LazyVolume


@dataclass(frozen=True, eq=False)
class Image:
    """A volume or a plane.

    Attributes:
        voxels: (z, y, x) or (y, x).
        spacing: Micrometres along each of those axes; None where the file does not say.
    """

    voxels: Volume
    spacing: Spacing | None = None

    def __post_init__(self) -> None:
        if self.voxels.ndim not in (2, 3):
            raise ValueError(f"an image is (z, y, x) or (y, x), not {self.voxels.shape}")
        if self.spacing is not None and len(self.spacing) != self.voxels.ndim:
            raise ValueError(f"spacing {self.spacing} does not fit the shape {self.voxels.shape}")

    @property
    def axes(self) -> str:
        """`ZYX` or `YX`."""
        return "ZYX"[-self.voxels.ndim :]


@dataclass(frozen=True, eq=False)
class LazyImage:
    """An `Image` whose voxels stay in their file until they are sliced."""

    voxels: LazyVolume
    spacing: Spacing | None = None

    def read(self) -> Image:
        """All of it, in memory."""
        return Image(self.voxels[...], self.spacing)
