"""The image: its voxels, their size, any further channels, and how a user lists those."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from neurolight.arrays import Spacing, Volume
from neurolight.io.geometry import WorldPlacement
from neurolight.volumes.blocks import LazyVolume


@dataclass(frozen=True, eq=False)
class Image:
    """A volume or a plane.

    Attributes:
        voxels: (z, y, x) or (y, x). Of several channels the first, which is traced and drawn.
        spacing: Micrometres along each of those axes; None where the file does not say.
        other_channels: Further input for a network, each of the same shape.
        assumed_axes: Those along which the spacing is only a 1 that stands in for none, as "Z".
        placement: Its origin and orientation in the world; None where the file does not say.
    """

    voxels: Volume
    spacing: Spacing | None = None
    _: KW_ONLY
    other_channels: tuple[Volume, ...] = ()
    assumed_axes: str = ""
    placement: WorldPlacement | None = None

    def __post_init__(self) -> None:
        if self.voxels.ndim not in (2, 3):
            raise ValueError(f"an image is (z, y, x) or (y, x), not {self.voxels.shape}")
        if self.spacing is not None and len(self.spacing) != self.voxels.ndim:
            raise ValueError(f"spacing {self.spacing} does not fit the shape {self.voxels.shape}")
        if len(shapes := {channel.shape for channel in self.channels}) > 1:
            raise ValueError(f"an image's channels must have one shape, not {sorted(shapes)}")

    @property
    def axes(self) -> str:
        """`ZYX` or `YX`."""
        return "ZYX"[-self.voxels.ndim :]

    @property
    def channels(self) -> tuple[Volume, ...]:
        """`voxels`, and then the other channels."""
        return self.voxels, *self.other_channels

    @property
    def known_sizes(self) -> tuple[float | None, ...]:
        """The spacing, with None along each axis where it is not known."""
        return _known_sizes(self.spacing, self.assumed_axes, self.voxels.ndim)


@dataclass(frozen=True, eq=False)
class LazyImage:
    """An `Image` whose voxels stay in their file until they are sliced."""

    voxels: LazyVolume
    spacing: Spacing | None = None
    _: KW_ONLY
    other_channels: tuple[LazyVolume, ...] = ()
    assumed_axes: str = ""
    placement: WorldPlacement | None = None

    @property
    def channels(self) -> tuple[LazyVolume, ...]:
        """`voxels`, and then the other channels."""
        return self.voxels, *self.other_channels

    @property
    def known_sizes(self) -> tuple[float | None, ...]:
        """The spacing, with None along each axis where it is not known."""
        return _known_sizes(self.spacing, self.assumed_axes, self.voxels.ndim)

    def read(self) -> Image:
        """All of it, in memory."""
        first, *others = (channel[...] for channel in self.channels)
        return Image(
            first,
            self.spacing,
            other_channels=tuple(others),
            assumed_axes=self.assumed_axes,
            placement=self.placement,
        )


def _known_sizes(spacing: Spacing | None, assumed: str, axes: int) -> tuple[float | None, ...]:
    sizes = zip("ZYX"[-axes:], spacing or (None,) * axes, strict=True)
    return tuple(None if axis in assumed and size == 1 else size for axis, size in sizes)


def parse_channels(text: str) -> tuple[int, ...] | None:
    """The numbers in a text such as "1", "0,1" or "0 1". None if it is no such list."""
    numbers = re.split(r"\s*,\s*|\s+", text.strip())
    if not all(re.fullmatch(r"\d{1,9}", number) for number in numbers):
        return None
    channels = tuple(map(int, numbers))
    return channels if len(set(channels)) == len(channels) else None


def channels_text(channels: Sequence[int]) -> str:
    return ",".join(map(str, channels))
