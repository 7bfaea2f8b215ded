"""The parts of a tile that hold signal, so that a network need not see the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import cc3d
import numpy as np
from scipy import ndimage

from neurolight.arrays import Indices, Volume
from neurolight.filters.noise import level_and_noise
from neurolight.volumes.blocks import Region

_BIN = 2
_NEURITE, _SURROUNDINGS = 3, 15
"""Sides of two windows in the plane, in bins."""

_SIGMAS, _LEAST_BINS = 3.5, 10
_BRIGHT = 4.0
"""In standard deviations of the volume. Inside a wide soma, nothing else stands out."""

_MARGIN = 8
_CALL_VOXELS = 60_000
"""A call of the network costs about as much as this many voxels."""


class Patch(NamedTuple):
    """A box that the network sees, and the part of it whose result is kept."""

    seen: Region
    kept: Region


def find_signal(block: Volume) -> Indices:
    """Voxels of a normalised block that stand out of its noise, one for each bin of 2 a side."""
    means = np.pad(block, [(0, -side % _BIN) for side in block.shape], mode="edge")
    for axis in range(block.ndim):
        even, odd = (means[(slice(None),) * axis + (slice(i, None, _BIN),)] for i in range(_BIN))
        means = (even + odd) / _BIN
    near, wide = (
        ndimage.uniform_filter(means, n, axes=(-2, -1)) for n in (_NEURITE, _SURROUNDINGS)
    )
    contrast = near - wide
    # Neurites fill the upper tail, and darken their sides, so the quartiles tell the noise.
    sample = contrast.ravel()[:: contrast.size // 20_000 | 1]
    level, noise = level_and_noise(sample, both_sides=True)
    stands_out = contrast > level + _SIGMAS * noise + 1e-4
    pieces = cc3d.dust(stands_out, _LEAST_BINS if block.ndim == 3 else _LEAST_BINS // 2)
    return np.argwhere(pieces | (near > _BRIGHT)) * _BIN


def plan_patches(points: Indices, shape: Sequence[int], multiple: Sequence[int]) -> list[Patch]:
    """Cheap boxes that hold all the points with a margin, on the network's grid.

    The block is cut in two, again and again, wherever that leaves the least to compute.
    """
    grid = np.lcm(multiple, _MARGIN)

    def box(low: Indices, high: Indices) -> tuple[Indices, Indices]:
        start, stop = (low - _MARGIN) // grid * grid, -((-high - _BIN - _MARGIN) // grid) * grid
        return np.maximum(start, 0), np.minimum(stop, shape)

    def prefix_costs(points: Indices) -> Indices:
        """The voxels in the box round the first point, the first two, and so on."""
        start, stop = box(np.minimum.accumulate(points), np.maximum.accumulate(points))
        return (stop - start).prod(axis=1)

    def best_cut(points: Indices, axis: int) -> tuple[float, int, int]:
        ordered = points[points[:, axis].argsort()]
        before, after = prefix_costs(ordered)[:-1], prefix_costs(ordered[::-1])[-2::-1]
        if not (gaps := np.flatnonzero(np.diff(ordered[:, axis]))).size:
            return np.inf, axis, 0
        # Of equal cuts, the most even.
        costs = (before + after + np.abs(before - after) / 100)[gaps]
        last = gaps[costs.argmin()]
        return costs.min(), axis, (ordered[last : last + 2, axis].sum() + _BIN) // 2

    def cover(points: Indices, low: Indices, high: Indices) -> tuple[int, list[Patch]]:
        start, stop = box(points.min(axis=0), points.max(axis=0))
        kept = tuple(map(slice, np.maximum(start, low), np.minimum(stop, high)))
        whole = (stop - start).prod() + _CALL_VOXELS, [Patch(tuple(map(slice, start, stop)), kept)]
        if whole[0] < 3 * _CALL_VOXELS:
            return whole
        cost, axis, cut = min(best_cut(points, axis) for axis in range(len(shape)))
        if cost == np.inf:
            return whole
        is_before, on_axis = points[:, axis] < cut, np.arange(len(shape)) == axis
        first = cover(points[is_before], low, np.where(on_axis, cut, high))
        second = cover(points[~is_before], np.where(on_axis, cut, low), high)
        return min(whole, (first[0] + second[0], first[1] + second[1]), key=lambda plan: plan[0])

    return cover(points, np.zeros_like(grid), np.array(shape))[1] if len(points) else []
