"""Operations on whole images that find neurites for a tracer, or make pseudo-labels."""

from neurolight.filters.fusion import fuse, screen_and_fuse
from neurolight.filters.hessian import HessianFilter
from neurolight.filters.regions import drop_small, grow_region

__all__ = ["HessianFilter", "drop_small", "fuse", "grow_region", "screen_and_fuse"]
