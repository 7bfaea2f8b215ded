"""The foreground as a graph of voxels, so that later steps never touch the whole box."""

import logging
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.errors import InputError

logger = logging.getLogger(__name__)

Indices: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Neighbours: TypeAlias = NDArray[np.int32]

OFFSETS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
"""The 26 neighbours, (26, 3)."""

FACES = np.flatnonzero(np.abs(OFFSETS).sum(axis=1) == 1)

FLOOD_SHARE, FLOOD_VOXELS = 0.1, 1_000_000
"""A foreground over both is noise or background: neurites fill a hundredth of a stack."""


@dataclass(frozen=True, eq=False)
class Foreground:
    """Some voxels of a box, in raster order.

    Attributes:
        voxels: (N, 3), as (z, y, x).
        shape: The box, (z, y, x). A 2D image is one slice.
        aspect: A voxel's sides, (3,), in units of its side along x.
    """

    voxels: Indices
    shape: tuple[int, ...]
    aspect: Floats

    @classmethod
    def above(cls, stack: Volume, threshold: float, aspect: Floats) -> Self:
        """The voxels brighter than `threshold`, or none if they flood the stack."""
        count = sum(np.count_nonzero(plane > threshold) for plane in stack)
        if count == stack.size or count > max(FLOOD_VOXELS, FLOOD_SHARE * stack.size):
            logger.warning(
                "%.0f%% of the volume is above the threshold %.4g, too much to be neurites; "
                "nothing is traced",
                100 * count / stack.size,
                threshold,
            )
            return cls(np.empty((0, 3), np.int64), stack.shape, aspect)
        flat = [np.flatnonzero(plane > threshold) + z * plane.size for z, plane in enumerate(stack)]
        voxels = np.column_stack(np.unravel_index(np.concatenate(flat), stack.shape))
        return cls(voxels, stack.shape, aspect)

    def __len__(self) -> int:
        return len(self.voxels)

    def select(self, keep: Mask) -> Self:
        return self if keep.all() else type(self)(self.voxels[keep], self.shape, self.aspect)

    @property
    def steps(self) -> Floats:
        """The distance to each of the 26 neighbours."""
        return np.linalg.norm(OFFSETS * self.aspect, axis=1)

    @cached_property
    def neighbours(self) -> Neighbours:
        """Each voxel's neighbours, (N, 26), in the order of OFFSETS; -1 for background."""
        # A spare row and column keep a step over the edge from landing in the next row.
        _, height, width = self.shape
        strides = np.array([(height + 1) * (width + 1), width + 1, 1])
        return _find_neighbours(self.voxels @ strides, OFFSETS @ strides)

    @cached_property
    def components(self) -> Indices:
        """The 26-connected component of each voxel, numbered from 0."""
        return _label(self.neighbours)

    def without_specks(self, min_voxels: int) -> Self:
        return self.select(np.bincount(self.components)[self.components] >= min_voxels)

    def peaks(self, values: Floats) -> Indices:
        """The voxel with the highest value in each component."""
        order = np.lexsort((-values, self.components))
        return order[np.diff(self.components[order], prepend=-1) > 0]

    def exposed(self, face: int) -> Mask:
        """The voxels whose neighbour at OFFSETS[face] is background. Beyond the box is unknown."""
        axis = int(np.flatnonzero(OFFSETS[face])[0])
        beside = self.voxels[:, axis] + OFFSETS[face, axis]
        return (self.neighbours[:, face] < 0) & (beside >= 0) & (beside < self.shape[axis])

    def radii(self, voxels: Indices) -> Floats:
        """The distance from each of `voxels`, (M, 3), to the foreground's edge in its own slice.

        A microscope smears along z, so only the width in the plane is the neurite's own.
        """
        shore = [self.voxels[self.exposed(face)] + OFFSETS[face] for face in FACES[1:-1]]
        reach = float(np.hypot(*(self.shape[1:] * self.aspect[1:])))
        apart = np.array([2 * reach, *self.aspect[1:]])
        index = KDTree(np.concatenate(shore) * apart, balanced_tree=False)
        return np.minimum(index.query(voxels * apart)[0], reach) - 0.5


def as_stack(volume: Volume, spacing: Spacing | None) -> tuple[Volume, Floats]:
    """The volume as (z, y, x), and its voxels' sides in units of their side along x."""
    if volume.ndim not in (2, 3) or not volume.size:
        raise InputError(f"a volume of shape {volume.shape} cannot be traced; give a 2D or 3D one")
    sides = np.ones(volume.ndim) if spacing is None else np.asarray(spacing, dtype=np.float64)
    if sides.shape != (volume.ndim,) or not np.all(np.isfinite(sides) & (sides > 0)):
        raise InputError(
            f"the spacing {spacing} does not fit a {volume.ndim}D volume; "
            f"give {volume.ndim} positive numbers"
        )
    stack = volume.view(np.uint8) if volume.dtype == bool else volume
    return stack if volume.ndim == 3 else stack[None], np.append(1.0, sides / sides[-1])[-3:]


@numba.njit(cache=True)
def _find_neighbours(flat: Indices, offsets: Indices) -> Neighbours:
    neighbours = np.full((len(flat), 26), -1, np.int32)
    # The indices are sorted, so each offset's cursor only ever moves forward.
    cursors = np.zeros(26, np.int64)
    for voxel in range(len(flat)):
        for k in range(26):
            wanted = flat[voxel] + offsets[k]
            while cursors[k] < len(flat) - 1 and flat[cursors[k]] < wanted:
                cursors[k] += 1
            if flat[cursors[k]] == wanted:
                neighbours[voxel, k] = cursors[k]
    return neighbours


@numba.njit(cache=True)
def _label(neighbours: Neighbours) -> Indices:
    labels = np.full(len(neighbours), -1, np.int64)
    pending = np.empty(len(neighbours), np.int64)
    count = 0
    for seed in range(len(neighbours)):
        if labels[seed] >= 0:
            continue
        labels[seed], pending[0], top = count, seed, 1
        while top:
            top -= 1
            for other in neighbours[pending[top]]:
                if other >= 0 and labels[other] < 0:
                    labels[other], pending[top] = count, other
                    top += 1
        count += 1
    return labels
