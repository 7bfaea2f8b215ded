"""Connected regions of a mask: growing them (Huang et al. 2020, Eqs. 4 and 5), and dropping some.

Voxels that share a corner are connected: 26 neighbours in 3D, 8 in 2D.
"""

import cc3d
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Mask, Volume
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
