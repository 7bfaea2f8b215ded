"""The sizes beyond which a file is refused. They are checked before anything is allocated."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from neurolight.errors import LocatedError
from neurolight.memory import free_bytes

MOST_VOXELS = 2**44
MOST_PLANE_PIXELS = 2**32
MOST_PAGES = 2**18
MOST_HEADER_BYTES = 2**26
MOST_TEXT_BYTES = 2**31

_MOST_SPARE_BYTES = 2**28
"""By which a chunk may exceed its image, as when a tool gives all images the same chunks."""

_MOST_SMALL_CHUNKS, _MOST_WEIGHED_CHUNKS = 2**16, 2**8

_ALWAYS_FITS = 2**20
"""Bytes. Asking the system would take longer than reading so few."""


def check_header(path: Path, shape: Sequence[int], plane: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VOXELS or math.prod(plane) > MOST_PLANE_PIXELS:
        raise LocatedError(
            path,
            f"claims the shape {tuple(shape)}, over the limit of {MOST_VOXELS:,} voxels or "
            f"{MOST_PLANE_PIXELS:,} in a plane; if its header is sound, cut it into parts",
        )


def check_count(
    path: Path,
    count: int,
    most: int,
    things: str,
    remedy: str = "if it is sound, save it in parts",
) -> None:
    if count > most:
        raise LocatedError(path, f"is over the limit of {most:,} {things}; {remedy}")


def check_header_bytes(path: Path, size: int) -> None:
    check_count(path, size, MOST_HEADER_BYTES, "bytes of header", "export it without its metadata")


def check_chunks(
    path: Path, array: Any, *, least_voxels: int, stored_bytes: Callable[[], int]
) -> None:
    """Raise if reading would cost far more than the voxels of a chunked array.

    Args:
        array: Has a `shape`, `chunks` and a `dtype`.
        least_voxels: In a chunk, under which the library's time goes by the number of chunks.
        stored_bytes: The size of all chunks as they are packed. It is asked only of a few.
    """
    remedy, voxels = "save it with other chunks, such as 64 voxels a side", math.prod(array.chunks)
    count = math.prod(
        -(-size // side) for size, side in zip(array.shape, array.chunks, strict=True)
    )
    check_piece(path, array.chunks, array.shape, array.dtype.itemsize)
    if voxels < least_voxels:
        check_count(path, count, _MOST_SMALL_CHUNKS, f"chunks under {least_voxels} voxels", remedy)
    # No codec makes data much larger, so such chunks would unpack to more than their voxels.
    most = count * (2 * voxels * array.dtype.itemsize + 2**12) + 2**16
    if count <= _MOST_WEIGHED_CHUNKS and stored_bytes() > most:
        raise overfull(path)


def check_piece(path: Path, piece: Sequence[int], shape: Sequence[int], bytes_each: int) -> None:
    """Raise if a chunk or a tile, which is unpacked whole, is far larger than its image."""
    spare = (math.prod(piece) - math.prod(shape)) * bytes_each
    remedy = "save it with smaller chunks or tiles"
    check_count(path, spare, _MOST_SPARE_BYTES, "bytes by which a chunk exceeds its image", remedy)
    check_fits(
        path, piece, 2 * bytes_each, remedy="that is one chunk, so save it with smaller ones"
    )


def overfull(path: Path) -> LocatedError:
    return LocatedError(path, "holds more voxels than its header says; copy or export it again")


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
