"""A mask's skeleton, as voxels."""

from neurolight.arrays import Mask
from neurolight.morphology.tracing.foreground import Indices, as_stack
from neurolight.morphology.tracing.skeleton import skeletonise
from neurolight.morphology.tracing.threshold import Signal


def centreline_voxels(mask: Mask) -> tuple[Indices, ...]:
    """Indices into `mask` of its skeleton; none if the mask is too full to be neurites."""
    foreground = Signal.find(*as_stack(mask, None), threshold=0.5, dip=1).foreground
    return tuple(foreground.voxels[skeletonise(foreground)].T[-mask.ndim :])
