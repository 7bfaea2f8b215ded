"""Operations on whole images that help a tracer, or make pseudo-labels."""

from neurolight.filters.fusion import fuse
from neurolight.filters.hessian import HessianFilter
from neurolight.filters.regions import drop_small, grow_region
from neurolight.filters.screening import screen_and_fuse

__all__ = ["HessianFilter", "drop_small", "fuse", "grow_region", "screen_and_fuse"]
