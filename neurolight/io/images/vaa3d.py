"""Vaa3D's images: .v3draw, and its compressed twin .v3dpbd."""

import math
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.limits import check_fits
from neurolight.io.images.views import Pages
from neurolight.volumes.blocks import LazyVolume

_RAW_KEY, _PACKED_KEY = b"raw_image_stack_by_hpeng", b"v3d_volume_pkbitdf_encod"
_BYTE_ORDERS = {b"L": "<", b"B": ">"}
_DTYPES = {1: "u1", 2: "u2", 4: "f4"}
_SIZES_OFFSET, _HEADER_BYTES = 27, 43


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read either format, as its header says. Neither records a spacing."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    key, order = header[:24], _BYTE_ORDERS.get(header[24:25])
    if key not in (_RAW_KEY, _PACKED_KEY) or order is None:
        raise LocatedError(path, "does not start as a Vaa3D image does; export it again")
    (code,) = struct.unpack_from(f"{order}H", header, 25)
    if code not in _DTYPES or (key == _PACKED_KEY and code == 4):
        raise LocatedError(path, f"Vaa3D's voxel type {code} is not supported; save it as .v3draw")
    layout = path, header, order, _DTYPES[code]
    voxels = _read_raw(*layout) if key == _RAW_KEY else _read_packed(*layout)
    return Hyperstack.of(path, voxels, "CZYX")


def write(path: Path, volume: LazyVolume, *_: object) -> None:
    """Write .v3draw."""
    voxels = volume[...]
    codes = {np.dtype(kind).name: code for code, kind in _DTYPES.items()}
    if voxels.dtype.name not in codes:
        raise ValueError("Vaa3D's format holds uint8, uint16 or float32")
    sizes = (*voxels.shape[::-1], 1, 1)[:4]
    with path.open("wb") as file:
        file.write(_RAW_KEY + b"L" + struct.pack("<H4I", codes[voxels.dtype.name], *sizes))
        file.write(np.ascontiguousarray(voxels, voxels.dtype.newbyteorder("<")).data)


def _read_raw(path: Path, header: bytes, order: str, kind: str) -> Pages:
    dtype = np.dtype(order + kind)
    # Old files have 16-bit sizes, and only the file's length tells which it is.
    for sizes in (struct.Struct(f"{order}4I"), struct.Struct(f"{order}4H")):
        start = _SIZES_OFFSET + sizes.size
        if len(header) < start:
            continue
        shape = sizes.unpack_from(header, _SIZES_OFFSET)[::-1]
        if start + math.prod(shape) * dtype.itemsize == path.stat().st_size:
            return Pages.raw(path, start, shape, dtype)
    raise LocatedError(path, "is not as long as its header says; copy or export it again")


def _read_packed(path: Path, header: bytes, order: str, kind: str) -> Volume:
    from neurolight.io.images import pbd  # Only this format pays for importing numba.

    shape = struct.unpack_from(f"{order}4I", header, _SIZES_OFFSET)[::-1]
    stream = np.fromfile(path, np.uint8, offset=_HEADER_BYTES)
    if math.prod(shape) <= pbd.MOST_VOXELS_PER_BYTE * len(stream):
        check_fits(path, shape, np.dtype(kind).itemsize)
    voxels = pbd.unpack(stream, math.prod(shape), np.dtype(kind), big_endian=order == ">")
    if voxels is None:
        raise LocatedError(path, "is cut short or damaged; copy or export it again")
    return voxels.reshape(shape)
