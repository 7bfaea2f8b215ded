"""A mask's skeleton, as voxels or as a tree."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from neurolight.arrays import Indices, Mask, Spacing
from neurolight.filters.signal import Signal
from neurolight.filters.skeleton import skeletonise
from neurolight.filters.stacks import as_stack
from neurolight.morphology.thinning import ThinningTracer
from neurolight.morphology.tree import Tree

_MOST_BLOCKS = 0.1
"""A skeleton has fewer filled 2 x 2 squares than this for each voxel: only where lines meet."""


def centreline_voxels(mask: Mask) -> tuple[Indices, ...]:
    """Indices into `mask` of its skeleton; none if the mask is too full to be neurites."""
    foreground = Signal.find(*as_stack(mask, None), threshold=0.5, dip=1).foreground
    return tuple(foreground.voxels[skeletonise(foreground)].T[-mask.ndim :])


def is_skeleton(mask: Mask) -> bool:
    """Whether a mask is lines of one voxel's width almost everywhere."""
    blocks = 0
    for axes in combinations(range(mask.ndim), 2):
        planes = np.moveaxis(mask, axes, (0, 1))
        pairs = planes[1:] & planes[:-1]
        blocks += int(np.count_nonzero(pairs[:, 1:] & pairs[:, :-1]))
    return blocks < _MOST_BLOCKS * int(np.count_nonzero(mask))


def every_line(mask: Mask, spacing: Spacing | None = None) -> Tree:
    """A label's centrelines, without radii. Nothing is bridged, and no line is dropped."""
    tree = ThinningTracer(min_voxels=2, min_branch=0).trace(mask, spacing, threshold=0.5)
    return replace(tree, radii=np.zeros(len(tree)))
