"""Connected regions of a mask: growing them (Huang et al. 2020, Eqs. 4 and 5), and their sizes.

Voxels that share a corner are connected: 26 neighbours in 3D, 8 in 2D. `flat` holds the
indices of some voxels in the flattened stack.
"""

import cc3d
import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Float32Array, Mask, Volume
from neurolight.errors import InputError


def grow_region(probability: Volume, seeds: Mask, *, shell: int = 2, floor: float = 0.0) -> Mask:
    """Extend `seeds` through voxels more probable than the seeds' surroundings are on average.

    Args:
        probability: Foreground probability, (z, y, x) or (y, x).
        seeds: Confident foreground, same shape.
        shell: Thickness in voxels of the layer that sets the threshold. 2 is the paper's 5x5x5.
        floor: The least threshold. Round a confident network's seeds the mean can be so low that
            the region floods the volume.
    """
    if probability.shape != seeds.shape:
        raise InputError(
            f"the seeds have shape {seeds.shape} and the probability map {probability.shape}; "
            "give seeds that were taken from this map"
        )
    if shell < 1:
        raise InputError(f"shell is {shell}; give 1 or more")
    seeds = seeds.astype(bool)
    around = probability[_dilate(seeds, shell) & ~seeds]
    if not around.size:
        return seeds
    threshold = max(around.mean(dtype=np.float64), floor)
    # Growing until nothing changes equals keeping the components that hold a seed.
    reachable = seeds | (probability > threshold)
    flat, labels = label_voxels(reachable)
    return mask_of(flat[np.isin(labels, labels[seeds.take(flat)])], seeds.shape)


def drop_small(mask: Mask, min_voxels: int) -> Mask:
    """`mask` without its components of fewer than `min_voxels` voxels."""
    flat, labels = label_voxels(mask)
    return mask_of(flat[np.bincount(labels)[labels] >= min_voxels], mask.shape)


def label_voxels(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The flat index of each voxel of `mask`, and the number of its component."""
    mask = np.ascontiguousarray(mask, dtype=bool)
    flat = np.flatnonzero(mask)
    return flat, cc3d.connected_components(mask).take(flat).astype(np.intp)


def mask_of(flat: NDArray[np.intp], shape: tuple[int, ...]) -> Mask:
    mask = np.zeros(shape, bool)
    mask.put(flat, True)
    return mask


def _dilate(mask: Mask, steps: int) -> Mask:
    """By a cube. Shifted copies are much faster than scipy's filters."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        view = np.moveaxis(grown, axis, 0)
        for _ in range(steps):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return grown


def spans_of(points: NDArray[np.float64], pieces: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each point, the diagonal of the box round its piece."""
    count = pieces.max(initial=0) + 1
    low, high = np.full((count, 3), np.inf), np.zeros((count, 3))
    np.minimum.at(low, pieces, points)
    np.maximum.at(high, pieces, points)
    return np.linalg.norm(high - low, axis=1)[pieces]


def depths(
    flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64], most: float
) -> Float32Array:
    """Each voxel's distance from the background, in voxels along x, up to `most`."""
    squares = np.full(len(flat), most**2, np.float32)
    return np.sqrt(_spread(squares, flat, shape, aspect, 0.0))


def thick_parts(
    flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64], radius: float
) -> NDArray[np.intp]:
    """The voxels that a ball of `radius` covers as it rolls about inside: the opening."""
    is_core = depths(flat, shape, aspect, radius + 1) > radius
    start = -(radius**2) - 1
    return flat[_spread((is_core * start).astype(np.float32), flat, shape, aspect, start) <= -1]


def _spread(
    values: Float32Array,
    flat: NDArray[np.intp],
    shape: tuple[int, ...],
    aspect: NDArray[np.float64],
    least: float,
) -> Float32Array:
    """For each voxel, the least sum of another's value and their squared distance.

    The background's value is 0, and none is under `least`. This is the distance transform, axis
    by axis, but its work follows the foreground and not the box.
    """
    field, stride = np.zeros(np.prod(shape), np.float32), 1
    for length, side in zip(shape[::-1], aspect[::-1], strict=True):
        field[flat] = values
        values, stride = _along(field, flat, stride, length, side, least), stride * length
    return values


@numba.njit(cache=True)
def _along(
    field: Float32Array, flat: NDArray[np.intp], stride: int, length: int, side: float, least: float
) -> Float32Array:
    found = field[flat]
    for n, index in enumerate(flat):
        place = index // stride % length
        for step in range(1, length):
            square = (step * side) ** 2
            if square + least >= found[n]:
                break
            if place >= step:
                found[n] = min(found[n], field[index - step * stride] + square)
            if place + step < length:
                found[n] = min(found[n], field[index + step * stride] + square)
    return found
