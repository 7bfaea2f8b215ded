"""The images of `benchmarks.limits`. Each function fills a folder, and names the image in it."""

import bz2
import gzip
import io
import struct
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np
import tifffile
import zarr

_MEGABYTE = 2**20
_CUBE = np.zeros((4, 4, 4), np.uint8)


def _deflated(megabytes: int) -> bytes:
    """A zlib stream of zeros. After a full flush its blocks are all alike."""
    packer = zlib.compressobj(9)
    first, later = (
        packer.compress(bytes(_MEGABYTE)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in "ab"
    )
    checksum = (megabytes * _MEGABYTE % 65521) << 16 | 1
    return first + later * (megabytes - 1) + b"\3\0" + struct.pack(">I", checksum)


def _nrrd(fields: str, body: Callable[[], bytes], folder: Path, sizes: str = "4 4 4") -> str:
    header = f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: {sizes}\n{fields}\n\n"
    (folder / "a.nrrd").write_bytes(header.encode() + body())
    return "a.nrrd"


def _nrrd_of_one_line(folder: Path) -> str:
    with (folder / "a.nrrd").open("wb") as file:
        file.write(b"NRRD0004\n")
        file.truncate(2**32)
    return "a.nrrd"


def _nifti(folder: Path, extension: int = 0) -> str:
    """30 GB of zeros follow its voxels, or fill an extension of its header."""
    content = bytearray(nibabel.Nifti1Image(_CUBE, np.eye(4)).to_bytes())
    if extension:
        struct.pack_into("<f", content, 108, extension + 352)
        struct.pack_into("<3i", content, 348, 1, extension, 6)
    zeros = gzip.compress(bytes(100 * _MEGABYTE)) * 300
    (folder / "a.nii.gz").write_bytes(gzip.compress(content) + zeros)
    return "a.nii.gz"


def _pbd(side: int, stream: bytes, folder: Path) -> str:
    header = b"v3d_volume_pkbitdf_encodL" + struct.pack("<H4I", 1, side, side, side, 1)
    (folder / "a.v3dpbd").write_bytes(header + stream)
    return "a.v3dpbd"


def _png(side: int, folder: Path) -> str:
    chunks = b"IHDR" + struct.pack(">2I5B", side, side, 8, 0, 0, 0, 0), b"IDAT" + _deflated(4096)
    content = b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (*chunks, b"IEND")
    )
    (folder / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + content)
    return "a.png"


def _tiff(tags: dict[int, Any], body: Callable[[], bytes], folder: Path, pages: int = 1) -> str:
    """Pages of 4 x 4 that share one strip or tile. A tag's value is a number or a text."""
    content = bytearray(bytes(8) + body())
    offsets, counts = (324, 325) if 322 in tags else (273, 279)
    tags = {256: 4, 257: 4, 258: 8, 259: 1, 262: 1, offsets: 8, counts: len(content) - 8} | tags
    entries = struct.pack("<H", len(tags))
    for code, value in sorted(tags.items()):
        if isinstance(value, str):
            entries += struct.pack("<HHII", code, 2, len(value) + 1, len(content))
            content += value.encode() + b"\0"
        else:
            entries += struct.pack("<HHII", code, 4, 1, value)
    content[:8] = struct.pack("<2sHI", b"II", 42, len(content))
    for left in reversed(range(pages)):
        content += entries + struct.pack("<I", left and len(content) + len(entries) + 4)
    (folder / "a.tif").write_bytes(content)
    return "a.tif"


def _described(text: Callable[[], str], folder: Path, pages: int = 1) -> str:
    return _tiff({270: text()}, _CUBE[0].tobytes, folder, pages)


def _ome(sizes: str, more: str = "") -> str:
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="4" SizeY="4" '
        f'SizeC="1" {sizes}><TiffData/></Pixels></Image>{more}</OME>'
    )


def _zarr(side: int, chunk: int, folder: Path, megabytes: int = 0) -> str:
    packing: Any = {"id": "zlib", "level": 1}
    layout: Any = {"shape": (side,) * 3, "chunks": (chunk,) * 3, "dtype": "u1", "zarr_format": 2}
    zarr.create_array(folder / "a.zarr", compressors=packing, **layout)
    if megabytes:
        (folder / "a.zarr/0.0.0").write_bytes(_deflated(megabytes))
    return "a.zarr"


def _zarr_of_empty_lists(folder: Path) -> str:
    name = _zarr(4, 4, folder)
    (folder / name / ".zattrs").write_text(f'{{"a": [{"[]," * 10**8}[]]}}')
    return name


def _hdf5(side: int, chunk: int, folder: Path, megabytes: int = 0) -> str:
    with h5py.File(folder / "a.h5", "w") as file:
        layout = {"chunks": (chunk,) * 3, "maxshape": (None,) * 3, "compression": "gzip"}
        dataset = file.create_dataset("image", (side,) * 3, "u1", **layout)
        packed = _deflated(megabytes) if megabytes else zlib.compress(bytes(chunk**3))
        dataset.id.write_direct_chunk((0, 0, 0), packed)
    return "a.h5"


def _slices(count: int, folder: Path) -> str:
    (folder / "slices").mkdir()
    tifffile.imwrite(file := io.BytesIO(), _CUBE[0])
    for z in range(count):
        (folder / f"slices/{z}.tif").write_bytes(file.getvalue())
    return "slices"


_GZIP, _ONE_TIME = "encoding: gzip", 'SizeZ="1" SizeT="1"'
_SHAPED = '{"shape": [4, 4]}'

BELOW: dict[str, Callable[[Path], str]] = {
    "NRRD of 512 x 1,024 x 1,024 in gzip": partial(
        _nrrd, _GZIP, lambda: gzip.compress(bytes(512 * _MEGABYTE), 1), sizes="1024 1024 512"
    ),
    "PBD of 512 voxels a side": partial(_pbd, 512, b"\xff\0" * _MEGABYTE),
    "PNG of 4 x 4 whose stream holds 4 GB": partial(_png, 4),
    "TIFF of 250,000 pages": partial(_tiff, {}, _CUBE[0].tobytes, pages=250_000),
    "TIFF of 10,000 appended planes": partial(_described, lambda: _SHAPED, pages=10_000),
    "Zarr of 32,768 chunks": partial(_zarr, 128, 4),
    "HDF5 of 1,000,000 chunks": partial(_hdf5, 800, 8),
    "folder of 10,000 slices": partial(_slices, 10_000),
}
PAST: dict[str, Callable[[Path], str]] = {
    "NRRD of 4 x 4 x 4 whose bzip2 holds 1 GB": partial(
        _nrrd, "encoding: bzip2", lambda: bz2.compress(bytes(1024 * _MEGABYTE))
    ),
    "NRRD that skips 10^15 lines": partial(_nrrd, f"encoding: raw\nline skip: {10**15}", bytes),
    "NRRD whose header is a line of 4 GB": _nrrd_of_one_line,
    "NIfTI of 4 x 4 x 4 whose gzip holds 30 GB": _nifti,
    "NIfTI whose header holds 1 GB": partial(_nifti, extension=2**30),
    "PBD of 4 x 4 x 4 whose runs hold 1 GB": partial(_pbd, 4, b"\xff\0" * 8 * _MEGABYTE),
    "PNG of 60,000 x 60,000": partial(_png, 60_000),
    "TIFF of 4 x 4 whose strip holds 4 GB": partial(_tiff, {259: 8}, lambda: _deflated(4096)),
    "TIFF of 4 x 4 in a tile of 1 GB": partial(
        _tiff, {259: 8, 322: 2**15, 323: 2**15}, lambda: _deflated(1024)
    ),
    "TIFF of 3,000,000 pages": partial(_tiff, {}, _CUBE[0].tobytes, pages=3_000_000),
    "TIFF of 100,000 appended planes": partial(_described, lambda: _SHAPED, pages=100_000),
    "ImageJ TIFF that claims 10^9 slices": partial(
        _described, lambda: f"ImageJ=1.54\nimages={10**9}\nslices={10**9}\n"
    ),
    "OME-TIFF that claims 10^8 planes": partial(
        _described, lambda: _ome('SizeZ="10000" SizeT="10000"')
    ),
    "OME-TIFF whose header holds 200 MB": partial(
        _described, lambda: _ome(_ONE_TIME, "<a/>" * 50_000_000)
    ),
    "Zarr of 4 x 4 x 4 in a chunk of 1 GB": partial(_zarr, 4, 1024, megabytes=1024),
    "Zarr of 4 x 4 x 4 whose chunk unpacks to 4 GB": partial(_zarr, 4, 4, megabytes=4096),
    "Zarr of 16,777,216 chunks of one voxel": partial(_zarr, 256, 1),
    "Zarr whose header holds 300 MB": _zarr_of_empty_lists,
    "HDF5 of 4 x 4 x 4 in a chunk of 1 GB": partial(_hdf5, 4, 1024, megabytes=1024),
    "HDF5 of 4 x 4 x 4 whose chunk unpacks to 4 GB": partial(_hdf5, 4, 4, megabytes=4096),
    "HDF5 of 16,777,216 chunks of one voxel": partial(_hdf5, 256, 1),
}
