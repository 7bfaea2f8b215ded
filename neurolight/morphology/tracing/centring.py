"""Moving nodes off the voxel grid."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats
from neurolight.morphology.graph import adjacency, averaged
from neurolight.morphology.tracing.foreground import Foreground
from neurolight.morphology.tree import Tree

_SMOOTHING_PASSES = 3
_CENTRING_PASSES = 2
_MARGIN, _FARTHEST = 2.0, 5.0
"""Voxels pull from this far beyond the radius. From farther off they would make a path zigzag."""


def smooth(tree: Tree) -> Tree:
    """Take the staircase out of paths and radii. Tips and branch points stay where they are."""
    beside, inner = adjacency(len(tree), tree.edges), tree.degrees[:, None] == 2
    values = np.column_stack([tree.points, tree.radii])
    for _ in range(_SMOOTHING_PASSES):
        values = np.where(inner, values / 2 + beside @ values / 4, values)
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
        mass, pull = np.split(averaged(tree, sums.astype(np.float64), 1), [1], axis=1)
        # Deep inside a soma the pull comes from no surface, only from how the voxels are shared.
        moves = (mass > 0) & (tree.radii[:, None] < _FARTHEST)
        shifts = np.divide(pull, mass, out=np.zeros_like(pull), where=moves)
        points = np.clip(tree.points + shifts, 0, np.subtract(foreground.shape, 1))
        tree = replace(tree, points=points)
    return smooth(tree)
