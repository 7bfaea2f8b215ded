"""A file's array with all its axes, and the way from there to one channel in (z, y, x).

Every image format is read into a `Hyperstack`, so that what an axis means is decided once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from neurolight.errors import LocatedError
from neurolight.io.geometry import WorldPlacement
from neurolight.io.images.views import Brightest, View
from neurolight.volumes.blocks import regions

_CHANNEL_OPTION = "--channel (in a manifest, the column channel)"
_AXES_OPTION = "--axes (in a manifest, the column axes)"
_PICKED = {"P": "positions", "T": "time points"}


class SeveralChannels(LocatedError):
    """A sound file that holds several channels, of which none was chosen."""


@dataclass(frozen=True, eq=False)
class Hyperstack:
    """An array as its file describes it.

    Attributes:
        path: The file, for messages.
        array: The voxels, unread, in the file's order of axes.
        axes: A letter for each axis: Z, Y, X, C for channels, S for a pixel's colours,
            T for time, P for stage positions or tiles, Q where the file does not say.
        spacing: Micrometres by letter, as far as the file gives them.
        placement: Its origin and orientation, if the file gives them.
        spacing_note: A warning about the file's spacing, for a user who gives none.
        check: Raises if a chosen channel is no one volume, where its slices are only presumed.
    """

    path: Path
    array: View
    axes: str
    spacing: Mapping[str, float | None] = field(default_factory=dict)
    placement: WorldPlacement | None = None
    spacing_note: str | None = None
    check: Callable[[View], None] | None = None

    def __post_init__(self) -> None:
        if len(self.axes) != len(self.array.shape):
            raise ValueError(f"the axes {self.axes} do not fit the shape {self.array.shape}")

    @classmethod
    def of(
        cls,
        path: Path,
        array: Any,
        axes: str,
        spacing: Mapping[str, float | None] | None = None,
        **rest: Any,
    ) -> Self:
        """From anything that has a shape and a dtype, and can be sliced.

        A scan in the XZ or YZ plane becomes a plane like any other, with z running down it.
        """
        spacing = spacing or {}
        if "Z" in axes and len(across := set(axes) & set("YX")) == 1:
            (lateral,) = across
            spacing = {"Y": spacing.get("Z"), "X": spacing.get(lateral)}
            axes, rest["placement"] = axes.replace(lateral, "X").replace("Z", "Y"), None
        return cls(path, View.of(array), axes, spacing, **rest)

    def squeezed(self) -> Self:
        """Without the axes of length 1, other than Y and X."""
        sizes = self.array.shape
        kept = [n for n, axis in enumerate(self.axes) if sizes[n] != 1 or axis in "YX"]
        axes = "".join(self.axes[n] for n in kept)
        return replace(self, array=self.array.transpose(kept), axes=axes)

    def relabelled(self, axes: str) -> Self:
        """With the user's word on what the axes are, in place of the file's."""
        axes = axes.upper()
        if sorted(axes) not in map(sorted, ("YX", "ZYX", "CYX", "CZYX")):
            raise LocatedError(
                self.path,
                f"the axes {axes!r} are not valid; give Y and X, and Z and C if "
                "there are slices and channels, in the file's order, such as ZCYX",
            )
        for stack in (self.squeezed(), self):
            if len(stack.axes) == len(axes):
                same_plane = all(stack.axes.find(axis) == axes.find(axis) for axis in "YX")
                placement = stack.placement if same_plane else None
                # Where axes of space only trade their names, each keeps its size.
                named = zip(axes, stack.axes, strict=True)
                former = {new: old for new, old in named if {new, old} <= set("ZYX")}
                spacing = stack.spacing
                if set(former) == set(former.values()):
                    spacing = {axis: spacing.get(former.get(axis, axis)) for axis in "ZYX"}
                return replace(stack, axes=axes, spacing=spacing, placement=placement, check=None)
        raise LocatedError(
            self.path,
            f"the axes {axes} do not fit its shape {self.squeezed().array.shape}; "
            "give one letter for each axis",
        )

    def at(self, axis: str, index: int) -> Self:
        """One time point or one position."""
        position = self.axes.find(axis)
        count = self.array.shape[position] if axis in self.axes else 1
        if index >= count:
            letter = axis.lower()
            remedy = f"name one of {letter}0 to {letter}{count - 1}"
            raise LocatedError(
                self.path,
                f"has no {letter}{index} among its {_PICKED[axis]}; "
                + (remedy if count > 1 else "it has only one, so leave that out"),
            )
        if axis not in self.axes:
            return self
        array, axes = self.array.take(index, position), self.axes.replace(axis, "", 1)
        return replace(self, array=array, axes=axes)

    def volume(self, channel: int | None = None) -> View:
        """One channel as (z, y, x), or as (y, x) if there is one slice."""
        stack = self.squeezed()._as_grey(channel)._with_known_axes()._one_channel(channel)
        order = [stack.axes.index(axis) for axis in "ZYX" if axis in stack.axes]
        volume = stack.array.transpose(order)
        if self.check:
            self.check(volume)
        return volume

    def _as_grey(self, channel: int | None) -> Self:
        """Undo the saving of a grey image as RGB, with or without an opaque alpha.

        Channels that each have colours are tinted by them, and each is taken as grey.
        """
        if self.axes.endswith("S") and "C" in self.axes:
            return replace(self, array=View.of(Brightest(self.array)), axes=self.axes[:-1])
        if not self.axes.endswith("S") or channel is not None:
            return self
        shape, dtype = self.array.shape, self.array.dtype
        opaque = np.iinfo(dtype).max if dtype.kind == "u" else 1
        plane = [size if axis in "YXS" else 1 for axis, size in zip(self.axes, shape, strict=True)]
        for region in regions(shape, plane):
            colours = self.array[region]
            if shape[-1] in (2, 4) and (colours[..., -1] == opaque).all():
                colours = colours[..., :-1]
            if (colours != colours[..., :1]).any():
                return self
        return replace(self, array=self.array.take(0, len(shape) - 1), axes=self.axes[:-1])

    def _with_known_axes(self) -> Self:
        shape = self.array.shape
        axes = self.axes.replace("S", "C")
        for axis, things in _PICKED.items():
            if axis in axes:
                count, letter = shape[axes.index(axis)], axis.lower()
                remedy = f"name one by its path, from {self.path / letter}0 to {letter}{count - 1}"
                if sorted(as_slices := axes.replace(axis, "Z")) in map(sorted, ("ZYX", "CZYX")):
                    remedy += f", or if they are slices give {as_slices} as {_AXES_OPTION}"
                raise LocatedError(self.path, f"holds {count} {things}; {remedy}")
        if "Z" not in axes:
            axes = axes.replace("Q", "Z", 1)
        if len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("CZYX"):
            raise LocatedError(
                self.path,
                f"does not say which axes of its shape {shape} are slices and which "
                f"are channels; name them, such as ZCYX, with {_AXES_OPTION}",
            )
        return replace(self, axes=axes)

    def _one_channel(self, channel: int | None) -> Self:
        if "C" not in self.axes:
            if channel:
                raise LocatedError(
                    self.path,
                    f"has a single channel, so no channel {channel} (they count "
                    f"from 0); leave the channel out, or name the axes with {_AXES_OPTION}",
                )
            return self
        position = self.axes.index("C")
        count = self.array.shape[position]
        if channel is None:
            remedy = f"choose one of 0 to {count - 1} with {_CHANNEL_OPTION}"
            if self.axes == "CYX":
                remedy += f"; if they are slices, give ZYX as {_AXES_OPTION}"
            raise SeveralChannels(self.path, f"holds {count} channels; {remedy}")
        if not 0 <= channel < count:
            raise LocatedError(self.path, f"has no channel {channel}; choose from 0 to {count - 1}")
        array = self.array.take(channel, position)
        return replace(self, array=array, axes=self.axes.replace("C", ""))


def unnamed_axes(shape: tuple[int, ...]) -> str:
    """The letters for an array that has none: Y and X last, unless colours seem to follow."""
    last = "YXS" if len(shape) > 2 and shape[-1] <= 4 else "YX"
    return last.rjust(len(shape), "Q")[: len(shape)]
