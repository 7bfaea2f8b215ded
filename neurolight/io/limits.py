"""The sizes beyond which a file is refused. They are checked before anything is allocated."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from neurolight.errors import LocatedError

MOST_VOXELS = 2**44
MOST_PLANE_PIXELS = 2**32
MOST_TEXT_BYTES = 2**31


def check_header(path: Path, shape: Sequence[int], plane: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VOXELS or math.prod(plane) > MOST_PLANE_PIXELS:
        raise LocatedError(
            path,
            f"claims the shape {tuple(shape)}, over the limit of {MOST_VOXELS:,} voxels or "
            f"{MOST_PLANE_PIXELS:,} in a plane; if its header is sound, cut it into parts",
        )


def check_fits(path: Path, shape: Sequence[int], bytes_each: int) -> None:
    """Raise if an array of this shape is larger than the machine's memory."""
    if (needed := math.prod(shape) * bytes_each) > (memory := memory_bytes()):
        raise LocatedError(
            path,
            f"needs {needed / 1e9:,.1f} GB for its shape {tuple(shape)}, and this machine "
            f"has {memory / 1e9:.1f}; crop it, or use a command that streams into .zarr or .h5",
        )


def memory_bytes() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf
