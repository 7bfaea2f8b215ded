"""Operations on whole images that help a tracer."""

from neurolight.filters.fusion import fuse

__all__ = ["fuse"]
