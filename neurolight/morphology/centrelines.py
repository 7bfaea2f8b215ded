"""A mask's skeleton, as voxels."""

import numpy as np

from neurolight.arrays import Mask
from neurolight.morphology.tracing.foreground import Foreground, Indices, as_stack, is_flooded
from neurolight.morphology.tracing.skeleton import skeletonise


def centreline_voxels(mask: Mask) -> tuple[Indices, ...]:
    """Indices into `mask` of its skeleton; none if the mask is too full to be neurites."""
    stack, aspect = as_stack(mask, None)
    flooded = is_flooded(np.count_nonzero(mask), mask.size)
    flat = np.empty(0, np.int64) if flooded else np.flatnonzero(mask)
    voxels = np.column_stack(np.unravel_index(flat, stack.shape))
    skeleton = skeletonise(Foreground(voxels, np.ones(len(voxels)), stack.shape, aspect))
    return tuple(skeleton.voxels.T[-mask.ndim :])
