"""Where a neurite's axis lies between the voxels, and its half width at half maximum."""

from dataclasses import replace

import numba
import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices
from neurolight.filters.foreground import OFFSETS, Foreground, Neighbours
from neurolight.morphology.graph import averaged, smoothed
from neurolight.morphology.tree import Tree

_CENTRING_PASSES = 2
_MARGIN, _FARTHEST = 2.0, 5.0
"""Voxels pull from this far beyond the radius. From farther off they would make a path zigzag."""

# The eight rays within a slice. Ray k is opposite to ray 7 - k.
_RAYS = np.flatnonzero(OFFSETS[:, 0] == 0)


def smooth(tree: Tree) -> Tree:
    """Take the staircase out of paths and radii. Tips and branch points stay where they are."""
    values = smoothed(tree.edges, np.column_stack([tree.points, tree.radii]))
    return replace(tree, points=values[:, :3], radii=values[:, 3])


def centre(tree: Tree, foreground: Foreground, depths: Floats) -> Tree:
    """Move each node to the centre of mass of the voxels that are nearer to it than to any other.

    Sharing the voxels out keeps neurites that touch from being drawn into each other. A voxel
    weighs its depth squared, so that bumps on the surface count for little.
    """
    for _ in range(_CENTRING_PASSES):
        tree = smooth(tree)
        reach = np.minimum(tree.radii + _MARGIN, _FARTHEST)
        index = KDTree(tree.points, balanced_tree=False)
        distances, nodes = index.query(foreground.voxels, distance_upper_bound=_FARTHEST)
        near = distances <= reach.take(nodes, mode="clip")
        nodes, weights = nodes[near], depths[near] ** 2
        pulls = (foreground.voxels[near] - tree.points[nodes]).T * weights
        sums = np.column_stack([np.bincount(nodes, row, len(tree)) for row in (weights, *pulls)])
        mass, pull = np.split(averaged(tree.edges, sums.astype(np.float64), 1), [1], axis=1)
        # Deep inside a soma the pull comes from no surface, only from how the voxels are shared.
        moves = (mass > 0) & (tree.radii[:, None] < _FARTHEST)
        shifts = np.divide(pull, mass, out=np.zeros_like(pull), where=moves)
        points = np.clip(tree.points + shifts, 0, np.subtract(foreground.shape, 1))
        tree = replace(tree, points=points)
    return smooth(tree)


def measure_radii(foreground: Foreground, voxels: Indices) -> Floats:
    """Half the shortest of four chords through each of `voxels`, in voxels along x.

    A microscope smears along z, so only the width in the plane is the neurite's own.
    """
    steps = foreground.steps[_RAYS]
    lengths = _ray_lengths(foreground.neighbours, foreground.contrast, voxels, _RAYS, steps)
    chords = lengths + lengths[:, ::-1]
    # A chord that runs on into a brighter neighbour is not all this neurite's.
    return np.minimum(chords.min(axis=1) / 2, lengths.min(axis=1) + 1)


@numba.njit(cache=True)
def _ray_lengths(
    neighbours: Neighbours, contrast: Floats, voxels: Indices, rays: Indices, steps: Floats
) -> Floats:
    """The way along each ray until the contrast has fallen by half, (M, 8).

    The rays advance together, and stop once they are too long to decide the radius. Otherwise
    each node of a straight neurite would follow it to its end.
    """
    lengths = np.zeros((len(voxels), len(rays)))
    fronts = np.empty(len(rays), np.int64)
    for node in range(len(voxels)):
        half = contrast[voxels[node]] / 2
        enough = np.inf
        fronts[:] = voxels[node]
        while fronts.max() >= 0:
            for ray in range(len(rays)):
                inner = fronts[ray]
                if inner < 0:
                    continue
                outer = neighbours[inner, rays[ray]]
                beyond = contrast[outer] if outer >= 0 else 0.0
                if beyond > half:
                    lengths[node, ray] += steps[ray]
                    fronts[ray] = np.int64(outer) if lengths[node, ray] < enough else -1
                else:
                    share = (contrast[inner] - half) / (contrast[inner] - beyond)
                    lengths[node, ray] += share * steps[ray]
                    fronts[ray] = -1
                    enough = min(enough, 2 * (lengths[node, ray] + 1))
    return lengths
