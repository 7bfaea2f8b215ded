"""Moving nodes off the voxel grid."""

from dataclasses import replace

import numpy as np

from neurolight.morphology.tree import Tree


def smooth(tree: Tree, *, passes: int = 3) -> Tree:
    """Take the staircase out of paths and radii. Tips and branch points stay where they are."""
    ends, others = np.concatenate([tree.edges, tree.edges[:, ::-1]]).T
    inner = tree.degrees == 2
    values = np.vstack([tree.points.T, tree.radii])
    for row in values:
        for _ in range(passes):
            beside = np.bincount(ends, row[others], minlength=len(tree))
            row[inner] = row[inner] / 2 + beside[inner] / 4
    return replace(tree, points=values[:3].T.copy(), radii=values[3])
