"""A file's array with all its axes, and the way from there to one channel in (z, y, x).

Every image format is read into a `Hyperstack`, so that what an axis means is decided once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import InputError

_CHANNEL_OPTION = "--channel (in a manifest, the column channel)"
_AXES_OPTION = "--axes (in a manifest, the column axes)"


@dataclass(frozen=True, eq=False)
class Hyperstack:
    """An array as its file describes it.

    Attributes:
        path: The file, for messages.
        array: The voxels, in the file's order of axes.
        axes: A letter for each axis: Z, Y, X, C for channels, S for a pixel's colours,
            T for time, Q where the file does not say.
        spacing: Micrometres by letter, as far as the file gives them.
    """

    path: Path
    array: Volume
    axes: str
    spacing: Mapping[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.axes) != self.array.ndim:
            raise ValueError(f"the axes {self.axes} do not fit the shape {self.array.shape}")

    def squeezed(self) -> Self:
        """Without the axes of length 1, other than Y and X."""
        sizes = zip(self.axes, self.array.shape, strict=True)
        kept = [(axis, size) for axis, size in sizes if size != 1 or axis in "YX"]
        array = self.array.reshape([size for _, size in kept])
        return replace(self, array=array, axes="".join(axis for axis, _ in kept))

    def relabelled(self, axes: str) -> Self:
        """With the user's word on what the axes are, in place of the file's."""
        axes = axes.upper()
        if sorted(axes) not in map(sorted, ("YX", "ZYX", "CYX", "CZYX")):
            raise InputError(
                f"{self.path}: the axes {axes!r} are not valid; give Y and X, and Z and C if "
                "there are slices and channels, in the file's order, such as ZCYX"
            )
        for stack in (self.squeezed(), self):
            if stack.array.ndim == len(axes):
                return replace(stack, axes=axes)
        raise InputError(
            f"{self.path}: the axes {axes} do not fit its shape {self.squeezed().array.shape}; "
            "give one letter for each axis"
        )

    def volume(self, channel: int | None = None) -> Volume:
        """One channel as (z, y, x), or as (y, x) if there is one slice."""
        stack = self.squeezed()._as_grey(channel)._with_known_axes()._one_channel(channel)
        order = [stack.axes.index(axis) for axis in "ZYX" if axis in stack.axes]
        voxels = stack.array.transpose(order)
        return np.ascontiguousarray(voxels, dtype=voxels.dtype.newbyteorder("="))

    def _as_grey(self, channel: int | None) -> Self:
        """Undo the saving of a grey image as RGB, with or without an opaque alpha."""
        if not self.axes.endswith("S") or (channel is not None and "C" not in self.axes):
            return self
        colours = self.array
        opaque = np.iinfo(colours.dtype).max if colours.dtype.kind == "u" else 1
        if colours.shape[-1] in (2, 4) and (colours[..., -1] == opaque).all():
            colours = colours[..., :-1]
        if (colours != colours[..., :1]).any():
            return self
        return replace(self, array=colours[..., 0], axes=self.axes[:-1])

    def _with_known_axes(self) -> Self:
        shape = self.array.shape
        axes = self.axes.replace("S", "C")
        if "T" in axes:
            remedy = "save one time point as a file of its own"
            if "Z" not in axes and "Q" not in axes:
                remedy += f", or if they are slices give {axes.replace('T', 'Z')} as {_AXES_OPTION}"
            raise InputError(f"{self.path}: holds {shape[axes.index('T')]} time points; {remedy}")
        if "Z" not in axes:
            axes = axes.replace("Q", "Z", 1)
        if len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("CZYX"):
            raise InputError(
                f"{self.path}: does not say which axes of its shape {shape} are slices and which "
                f"are channels; name them, such as ZCYX, with {_AXES_OPTION}"
            )
        return replace(self, axes=axes)

    def _one_channel(self, channel: int | None) -> Self:
        if "C" not in self.axes:
            if channel:
                raise InputError(
                    f"{self.path}: has a single channel, so no channel {channel} (they count "
                    f"from 0); leave the channel out, or name the axes with {_AXES_OPTION}"
                )
            return self
        position = self.axes.index("C")
        count = self.array.shape[position]
        if channel is None:
            remedy = f"choose one of 0 to {count - 1} with {_CHANNEL_OPTION}"
            if self.axes == "CYX":
                remedy += f"; if they are slices, give ZYX as {_AXES_OPTION}"
            raise InputError(f"{self.path}: holds {count} channels; {remedy}")
        if not 0 <= channel < count:
            raise InputError(f"{self.path}: has no channel {channel}; choose from 0 to {count - 1}")
        array = self.array.take(channel, axis=position)
        return replace(self, array=array, axes=self.axes.replace("C", ""))


def unnamed_axes(shape: tuple[int, ...]) -> str:
    """The letters for an array that has none: Y and X last, unless colours seem to follow."""
    last = "YXS" if len(shape) > 2 and shape[-1] <= 4 else "YX"
    return last.rjust(len(shape), "Q")[: len(shape)]
