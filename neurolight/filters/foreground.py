"""The foreground as a graph of voxels, so that later steps never touch the whole box."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Floats, Indices, Mask, Points

Neighbours: TypeAlias = NDArray[np.int32]

OFFSETS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])
"""The 26 neighbours, (26, 3)."""

FACES = [k for k, step in enumerate(OFFSETS) if np.abs(step).sum() == 1]
"""Where in OFFSETS the six that share a face are: -z, -y, -x, +x, +y, +z."""

_DUST_VOXELS = 4

_ROUND_FACE_RATIO = 0.62
"""A round tube that lies near the plane shows this many faces along z for each one along y or x."""


@dataclass(frozen=True, eq=False)
class Foreground:
    """Some voxels of a box, in raster order.

    Attributes:
        voxels: (N, 3), as (z, y, x).
        contrast: How far each is above the background, (N,); positive.
        shape: The box, (z, y, x). A 2D image is one slice.
        aspect: A voxel's sides, (3,), in units of its side along x.
    """

    voxels: Indices
    contrast: Floats
    shape: tuple[int, ...]
    aspect: Floats

    def __len__(self) -> int:
        return len(self.voxels)

    def select(self, keep: Mask) -> Self:
        if keep.all():
            return self
        return replace(self, voxels=self.voxels[keep], contrast=self.contrast[keep])

    @property
    def steps(self) -> Floats:
        """The distance to each of the 26 neighbours."""
        return np.linalg.norm(OFFSETS * self.aspect, axis=1)

    @cached_property
    def flat(self) -> Indices:
        """The voxels' indices in the flattened box, ascending."""
        return np.ravel_multi_index(tuple(self.voxels.T), self.shape)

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
        return label_components(self.neighbours)

    def contrast_at(self, points: Points) -> Floats:
        """Of the voxel nearest to each point, (..., 3), and 0 outside the foreground."""
        voxels = np.rint(points).astype(np.int64)
        flat = np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), self.shape, mode="clip")
        found = self.flat.searchsorted(flat).clip(max=len(self) - 1)
        return self.contrast[found] * (self.voxels[found] == voxels).all(axis=-1)

    def exposed(self, face: int) -> Mask:
        """The voxels whose neighbour at OFFSETS[face] is background. Beyond the box is unknown."""
        axis = int(np.flatnonzero(OFFSETS[face])[0])
        beside = self.voxels[:, axis] + OFFSETS[face, axis]
        return (self.neighbours[:, face] < 0) & (beside >= 0) & (beside < self.shape[axis])


def highest_in_each(groups: Indices, values: Floats | Mask) -> Indices:
    """The index of the highest value in each group, in the order of the groups' numbers."""
    order = np.lexsort((-values.astype(np.float64), groups))
    return order[np.diff(groups[order], prepend=-1) > 0]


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
def label_components(neighbours: Neighbours) -> Indices:
    """Number from 0 the sets of voxels that `neighbours` connect."""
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


def without_dust(foreground: Foreground, tip: float | Floats) -> Foreground:
    """Drop the components that are a few voxels in size, or that nowhere rise above `tip`."""
    components = foreground.components
    large = np.bincount(components) >= _DUST_VOXELS
    bright = np.bincount(components, foreground.contrast > tip) > 0
    return foreground.select((large & bright)[components])


def made_round(foreground: Foreground) -> Foreground:
    """The foreground with the voxel depth at which its neurites look round.

    A microscope smears along z, often by as much as the slices are further apart than the pixels.
    At the true spacing a neurite is then a ribbon on edge, whose ridge is a sheet and not a line.
    """
    faces = [int(foreground.exposed(face).sum()) for face in FACES]
    along_z, in_plane = faces[0] + faces[5], sum(faces[1:5])
    if not along_z or not in_plane:
        return foreground
    true_depth = foreground.aspect[0]
    depth = np.clip(
        along_z / in_plane / _ROUND_FACE_RATIO, min(true_depth, 0.4), max(true_depth, 3)
    )
    return replace(foreground, aspect=np.array([depth, *foreground.aspect[1:]]))
