"""2D and 3D volumes in one form, a stack of slices, and whether one is a mask or an image."""

from itertools import product
from typing import Any

import numpy as np

from neurolight.arrays import Floats, Spacing, Volume
from neurolight.errors import InputError
from neurolight.volumes.blocks import AnyVolume, LazyVolume

_SAMPLE = 1 << 16
_LEAST_FLAT = 0.8
_FEW_VALUES = 4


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


def mask_threshold(stack: Volume) -> float | None:
    """The threshold of a stack of one or two values, and None for any other."""
    low, high = stack.min(), stack.max()
    if all(((plane == low) | (plane == high)).all() for plane in stack):
        return float(low) / 2 + float(high) / 2
    return None


def label_background(volume: Volume) -> float | None:
    """The background's value, if several other values each fill whole objects. Otherwise None.

    The commonest of those values is not tested, as it may be saturation, or single photons.
    """
    flat = volume.reshape(-1)
    rng = np.random.default_rng(0)
    sample = flat[rng.integers(len(flat), size=_SAMPLE)]
    background = np.sort(sample)[_SAMPLE // 2]
    if (sample == background).mean() < 0.5 or (sample != np.round(sample)).any():
        return None
    marked = np.flatnonzero(flat > background)
    values, counts = np.unique(flat[marked], return_counts=True)
    if len(values) < 2 or (values != np.round(values)).any():
        return None
    others = marked[flat[marked] != values[counts.argmax()]]
    others = others[:: len(others) // _SAMPLE + 1]
    places, own = np.array(np.unravel_index(others, volume.shape)), flat[others]
    alike, beside = np.zeros(len(own)), np.zeros(len(own))
    for step in filter(any, product((-1, 0, 1), repeat=volume.ndim)):
        there = places + np.array(step)[:, None]
        inside = ((there >= 0) & (there < np.array(volume.shape)[:, None])).all(axis=0)
        next_to = np.where(inside, volume[tuple(there * inside)], background)
        alike += next_to == own
        beside += next_to > background
    # A class for the neurites' edge is thin, but its voxels still have neighbours of that class.
    is_layered = len(values) <= _FEW_VALUES and (alike >= 2).mean() > 0.95
    return float(background) if is_layered or alike.sum() > _LEAST_FLAT * beside.sum() else None
