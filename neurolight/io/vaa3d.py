"""Vaa3D's images: .v3draw, and its compressed twin .v3dpbd."""

import math
import struct
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import InputError
from neurolight.io.hyperstack import Hyperstack

_RAW_KEY, _PACKED_KEY = b"raw_image_stack_by_hpeng", b"v3d_volume_pkbitdf_encod"
_BYTE_ORDERS = {b"L": "<", b"B": ">"}
_DTYPES = {1: "u1", 2: "u2", 4: "f4"}
_SIZES_OFFSET, _HEADER_BYTES = 27, 43


def read(path: Path) -> Hyperstack:
    """Read either format, as its header says. Neither records a spacing."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    key, order = header[:24], _BYTE_ORDERS.get(header[24:25])
    if key not in (_RAW_KEY, _PACKED_KEY) or order is None:
        raise InputError(f"{path}: does not start as a Vaa3D image does; export it again")
    (code,) = struct.unpack_from(f"{order}H", header, 25)
    if code not in _DTYPES or (key == _PACKED_KEY and code == 4):
        raise InputError(f"{path}: Vaa3D's voxel type {code} is not supported; save it as .v3draw")
    read_voxels = _read_raw if key == _RAW_KEY else _read_packed
    return Hyperstack(path, read_voxels(path, header, order, _DTYPES[code]), "CZYX")


def _read_raw(path: Path, header: bytes, order: str, kind: str) -> Volume:
    dtype = np.dtype(order + kind)
    # Old files have 16-bit sizes, and only the file's length tells which it is.
    for sizes in (struct.Struct(f"{order}4I"), struct.Struct(f"{order}4H")):
        start = _SIZES_OFFSET + sizes.size
        if len(header) < start:
            continue
        shape = sizes.unpack_from(header, _SIZES_OFFSET)[::-1]
        if start + math.prod(shape) * dtype.itemsize == path.stat().st_size:
            return np.fromfile(path, dtype, offset=start).reshape(shape)
    raise InputError(f"{path}: is not as long as its header says; copy or export it again")


def _read_packed(path: Path, header: bytes, order: str, kind: str) -> Volume:
    from neurolight.io import pbd  # Only this format pays for importing numba.

    shape = struct.unpack_from(f"{order}4I", header, _SIZES_OFFSET)[::-1]
    stream = np.fromfile(path, np.uint8, offset=_HEADER_BYTES)
    voxels = pbd.unpack(stream, math.prod(shape), np.dtype(kind), big_endian=order == ">")
    if voxels is None:
        raise InputError(f"{path}: is cut short or damaged; copy or export it again")
    return voxels.reshape(shape)
