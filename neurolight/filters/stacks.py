"""2D and 3D volumes in one form: a stack of slices, and the shape of its voxels."""

from typing import Any

import numpy as np

from neurolight.arrays import Floats, Spacing
from neurolight.errors import InputError
from neurolight.volumes.blocks import AnyVolume, LazyVolume


def aspect_of(spacing: Spacing | None, axes: int) -> Floats:
    """A voxel's sides, (3,), in units of its side along x. Without a spacing it is a cube."""
    sides = np.ones(axes) if spacing is None else np.asarray(spacing, dtype=np.float64)
    if sides.shape != (axes,) or not np.all(np.isfinite(sides) & (sides > 0)):
        raise InputError(
            f"the spacing {spacing} does not fit a {axes}D volume; give {axes} positive numbers"
        )
    return np.append(1.0, sides / sides[-1])[-3:]


def as_stack(volume: AnyVolume, spacing: Spacing | None) -> tuple[Any, Floats]:
    """The volume as (z, y, x), and its voxels' sides in units of their side along x.

    NaN, which registration leaves where it has no data, becomes the darkest value.
    """
    if volume.ndim not in (2, 3) or not volume.size:
        raise InputError(f"the volume has shape {volume.shape}; give a 2D or 3D one")
    aspect = aspect_of(spacing, volume.ndim)
    if isinstance(volume, LazyVolume):
        if volume.ndim == 3 and volume.dtype != bool:
            return volume, aspect  # its reader refuses what is not finite
        volume = volume[...]
    stack = volume.view(np.uint8) if volume.dtype == bool else volume
    if stack.dtype.kind == "f" and not np.isfinite([stack.min(), stack.max()]).all():
        finite = stack[np.isfinite(stack)]
        low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
        stack = np.nan_to_num(stack, nan=low, neginf=low, posinf=high)
    return stack if volume.ndim == 3 else stack[None], aspect
