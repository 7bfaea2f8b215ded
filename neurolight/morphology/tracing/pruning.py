"""Cutting a tree of voxels down to the neurites."""

import numba
import numpy as np

from neurolight.arrays import Mask
from neurolight.morphology.tracing.foreground import Floats, Indices
from neurolight.morphology.tree import Tree


def prune_spurs(tree: Tree, aspect: Floats, min_length: float) -> Tree:
    """Drop the branches that end less than `min_length` beyond their parent's surface."""
    steps = np.linalg.norm((tree.points - tree.points[tree.parents]) * aspect, axis=1)
    steps[tree.roots] = 0
    reach, heirs = longest_paths(tree.parents, steps)
    parents = tree.parents
    starts = (parents >= 0) & (heirs[parents] != np.arange(len(tree)))
    spurs = starts & (reach < min_length + tree.radii[parents])
    return tree.select(~_with_descendants(parents, spurs | (parents < 0) & (reach == 0)))


@numba.njit(cache=True)
def longest_paths(parents: Indices, steps: Floats) -> tuple[Floats, Indices]:
    """APP2's hierarchy: each node belongs to the segment of the farthest tip below it.

    Returns:
        The length from each node's parent to that tip, and the child that leads there, or -1.
    """
    reach = steps.copy()
    heirs = np.full(len(parents), -1, np.int64)
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if parent >= 0 and (heirs[parent] < 0 or reach[node] > reach[heirs[parent]]):
            heirs[parent], reach[parent] = node, steps[parent] + reach[node]
    return reach, heirs


@numba.njit(cache=True)
def _with_descendants(parents: Indices, marked: Mask) -> Mask:
    for node in range(len(parents)):
        if parents[node] >= 0 and marked[parents[node]]:
            marked[node] = True
    return marked
