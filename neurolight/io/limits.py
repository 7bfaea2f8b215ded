"""The sizes beyond which a file is refused. They are checked before anything is allocated."""

import math
from collections.abc import Sequence
from pathlib import Path

from neurolight.errors import LocatedError
from neurolight.memory import free_bytes

MOST_VOXELS = 2**44
MOST_PLANE_PIXELS = 2**32
MOST_TEXT_BYTES = 2**31

_ALWAYS_FITS = 2**20
"""Bytes. Asking the system would take longer than reading so few."""


def check_header(path: Path, shape: Sequence[int], plane: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VOXELS or math.prod(plane) > MOST_PLANE_PIXELS:
        raise LocatedError(
            path,
            f"claims the shape {tuple(shape)}, over the limit of {MOST_VOXELS:,} voxels or "
            f"{MOST_PLANE_PIXELS:,} in a plane; if its header is sound, cut it into parts",
        )


def check_fits(
    path: Path,
    shape: Sequence[int],
    bytes_each: float,
    *,
    remedy: str = "crop it, or use a command that streams into .zarr or .h5",
) -> None:
    """Raise if `bytes_each` more for each voxel of this shape are more than is left."""
    needed = math.prod(shape) * bytes_each
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise LocatedError(
            path,
            f"needs {needed / 1e9:,.1f} GB of memory for its shape {tuple(shape)}, and this "
            f"machine has {free / 1e9:.1f} GB for it; {remedy}",
        )
