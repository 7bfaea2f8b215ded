"""Taking the steps out of paths that go from voxel to voxel.

Such a path is up to 8% longer than the line that it follows, and more in 3D. Tracings whose
nodes are sparse, or lie between voxels, have no such excess and are left as they are.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from neurolight.arrays import Floats, Mask, Points, Spacing
from neurolight.morphology.tree import Tree

_PASSES = 12
_WIDEST_PIXEL = 2.0
_FILE_ROUNDING = 0.04


def without_staircase(tree: Tree, spacing: Spacing) -> Tree:
    """Smooth the stretches made of voxel steps. Their ends and the branch points stay put."""
    children, parents = tree.edges.T
    steps = np.abs(tree.points[children] - tree.points[parents])
    voxel = _voxel_size(steps)
    is_step = _is_step(steps, voxel)
    ends, others = np.append(children, parents), np.append(parents, children)
    steps_at = np.bincount(ends, weights=np.tile(is_step, 2), minlength=len(tree))
    free = (tree.degrees == 2) & (steps_at == 2)
    if not free.any():
        return tree
    pull = csr_array((0.25 * free[ends], (ends, others)), shape=(len(tree), len(tree)))
    one_pass = pull + diags_array(np.where(free, 0.5, 1.0))
    # The steps between planes are the highest, and need the longest ramps.
    heights = voxel * (1.0, *spacing)[-3:]
    passes = np.round(_PASSES * np.clip(heights / heights[1:].min(), 1, 8)).astype(int)
    shift = np.column_stack([_shift(tree.points[:, a], one_pass, passes[a]) for a in range(3)])
    return replace(tree, points=tree.points + np.clip(shift, -voxel / 2, voxel / 2))


def _shift(positions: Floats, one_pass: csr_array, passes: int) -> Floats:
    def smoothed(values: Floats) -> Floats:
        for _ in range(passes):
            values = one_pass @ values
        return values

    # Smoothing shrinks a bend. What it took, smoothed again, is that shrinkage without the steps.
    taken = positions - smoothed(positions)
    return smoothed(taken) - taken


def _voxel_size(steps: Points) -> Floats:
    """1 on each axis, unless nearly all steps show another size, as they do in micrometres."""
    usual = np.array([np.median(axis[axis > 0]) if axis.any() else 1.0 for axis in steps.T])
    on_its_grid = _is_step(steps, usual).sum() > 0.8 * len(steps)
    return usual if on_its_grid and usual[1:].max() <= _WIDEST_PIXEL else np.ones(3)


def _is_step(steps: Points, voxel: Floats) -> Mask:
    """Which edges go nowhere or exactly one voxel along each axis."""
    return np.all(np.minimum(steps, np.abs(steps - voxel)) <= _FILE_ROUNDING * voxel, axis=1)
