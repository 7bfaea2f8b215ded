"""NRRD, as ITK, 3D Slicer, Fiji and CMTK write it. Voxels keep their stored order."""

import bz2
import math
import zlib
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import nrrd
import numpy as np
from nrrd.reader import _determine_datatype

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.geometry import (
    Sizes,
    WorldPlacement,
    is_plausible,
    micrometres,
    spacing_text,
    trusted_spacing,
)
from neurolight.io.images.hyperstack import Hyperstack, unnamed_axes
from neurolight.io.images.limits import (
    MOST_HEADER_BYTES,
    check_count,
    check_fits,
    check_header_bytes,
    overfull,
)
from neurolight.io.images.views import Pages
from neurolight.volumes.blocks import LazyVolume

_GEOMETRY = ("space", "space dimension", "space directions", "space origin", "space units")
_UNPACKERS: dict[str, Any] = dict.fromkeys(("gzip", "gz"), partial(zlib.decompressobj, wbits=31))
_UNPACKERS |= dict.fromkeys(("bzip2", "bz2"), bz2.BZ2Decompressor)
_MOST_LINES = 2**20
_TO_RAS = {"right-anterior-superior": (1, 1, 1), "left-anterior-superior": (-1, 1, 1)}
_TO_RAS |= {"ras": (1, 1, 1), "las": (-1, 1, 1)}
_LPS_TO_RAS = (-1, -1, 1)
"""ITK takes any other space, or none, for left-posterior-superior."""


def read(path: Path, files: ExitStack) -> Hyperstack:
    header, start = _read_header(path)
    shape, dtype = tuple(map(int, header["sizes"][::-1])), _determine_datatype(header)
    axes = _axes(header, shape)
    spacing, note = _spacing(header, axes[::-1])
    placement = _placement(header, axes[::-1], spacing)

    @cache
    def whole(_: int) -> Volume:
        check_fits(path, shape, 2 * dtype.itemsize)
        if header["encoding"] in _UNPACKERS:
            return np.frombuffer(
                _unpacked(path, header, start, math.prod(shape) * dtype.itemsize), dtype
            )
        return nrrd.read(str(path), index_order="C")[0]

    voxels = Pages(shape, dtype, len(shape), whole)
    is_plain = header["encoding"] == "raw" and not any("skip" in name for name in header)
    if is_plain and not linked_names(path) and "Y" in axes:
        if path.stat().st_size < start + np.prod(shape, dtype=float) * dtype.itemsize:
            raise LocatedError(path, "is cut short; copy or export it again")
        voxels = Pages.raw(path, start, shape, dtype, len(shape) - axes.index("Y"))
    return Hyperstack.of(path, voxels, axes, spacing, placement=placement, spacing_note=note)


def linked_names(path: Path) -> list[str]:
    """The file of a detached header's voxels."""
    name = _field(_read_header(path)[0], "data file")
    return [name] if name else []


def write(path: Path, volume: LazyVolume, sizes: Sizes, placement: WorldPlacement | None) -> None:
    voxels, ndim = volume[...], volume.ndim
    if voxels.dtype == np.float16:
        raise ValueError("NRRD holds no float16")
    header = dict((placement and placement.header("nrrd", sizes)) or {})
    if len(header.get("space directions", header.get("spacings", ()))) != ndim:
        header = {}
        if not placement and any(sizes):
            placement = WorldPlacement.at([0] * ndim, sizes, None)
        if placement:
            header = _header(placement.with_spacing(sizes), sizes)
    header["kinds"] = ["domain"] * ndim
    nrrd.write(str(path), voxels, header, compression_level=1, index_order="C")


def _read_header(path: Path) -> tuple[dict[str, Any], int]:
    """Its fields, and where the voxels start if they are in the same file."""
    lines: list[bytes] = []
    with path.open("rb") as file:
        while line := file.readline(MOST_HEADER_BYTES + 1).rstrip():
            lines.append(line)
            check_header_bytes(path, file.tell())
            check_count(path, len(lines), _MOST_LINES, "lines of header")
        header, start = nrrd.read_header(lines), file.tell()
    check_count(path, _field(header, "line skip") or 0, _MOST_LINES, "lines to skip")
    if (name := _field(header, "data file")) and not (path.parent / name).is_file():
        raise LocatedError(path, f"has its voxels in {name}, which is no file; put it beside it")
    return header, start


def _field(header: dict[str, Any], name: str) -> Any:
    return header.get(name.replace(" ", ""), header.get(name))


def _unpacked(path: Path, header: dict[str, Any], start: int, size: int) -> memoryview:
    """The `size` bytes of the voxels. pynrrd would unpack all that the file holds."""
    name, skip = _field(header, "data file"), _field(header, "byte skip") or 0
    check_header_bytes(path, skip)
    with (path.parent / name if name else path).open("rb") as file:
        file.seek(0 if name else start)
        for _ in range(_field(header, "line skip") or 0):
            file.readline()
        packed = file.read()
    most = size + (MOST_HEADER_BYTES if skip < 0 else skip)  # -1 means that the voxels come last
    content = _UNPACKERS[header["encoding"]]().decompress(packed, most + 1)
    if len(content) > most:
        raise overfull(path)
    if len(content) < size + max(skip, 0):
        raise LocatedError(path, "is cut short; copy or export it again")
    return memoryview(content)[len(content) - size :]


def _header(placement: WorldPlacement, sizes: Sizes) -> dict[str, Any]:
    ndim = len(sizes)
    affine, space = placement.affine[:3], {"space dimension": ndim}
    if placement.oriented:
        affine = np.diag(_LPS_TO_RAS) @ affine + 0.0
    unit = "microns" if micrometres(1, placement.unit) == 1 else placement.unit
    # Bare numbers would be taken for micrometres.
    units = [unit if unit and (size or not any(sizes)) else "unknown" for size in sizes[::-1]]
    return {
        **({"space": "left-posterior-superior"} if placement.oriented and ndim == 3 else space),
        "space directions": affine[:ndim, :ndim].T,
        "space origin": affine[:ndim, 3],
        "space units": units,
    }


def _axes(header: dict[str, Any], shape: tuple[int, ...]) -> str:
    """In the array's order. The header lists the fastest axis first."""
    kinds = [kind.lower() for kind in header.get("kinds", [])]
    if "space directions" in header:
        in_space = [bool(np.isfinite(row).all()) for row in _directions(header)]
    elif set(kinds) - {"???", "none"}:
        in_space = [kind in ("domain", "space") for kind in kinds]
    else:
        return unnamed_axes(shape)
    spatial = iter("XYZ")
    letters = [
        "T" if kind == "time" else next(spatial, "T") if is_space else "C"
        for is_space, kind in zip(in_space, kinds or [""] * len(shape), strict=True)
    ]
    if kinds and letters[0] == "C" and "color" in kinds[0]:
        letters[0] = "S"
    return "".join(reversed(letters))


def _directions(header: dict[str, Any]) -> list[Any]:
    return [np.array(np.nan if row is None else row, float) for row in header["space directions"]]


def _spacing(header: dict[str, Any], axes: str) -> tuple[dict[str, float | None], str | None]:
    lengths, units = header.get("spacings", []), header.get("space units", header.get("units", []))
    if "space directions" in header:
        lengths = [np.linalg.norm(row) for row in _directions(header)]
    # Axes without a kind have no letter, and the first three are then space.
    axes = axes if "Z" in axes else axes.replace("Q", "Z", 1)
    sizes = {a: float(size) for a, size in zip(axes, lengths, strict=False) if a in "ZYX"}
    if "space units" not in header:
        units = [unit for axis, unit in zip(axes, units, strict=False) if axis in "ZYX"]
    if len(set(units)) > 1:
        return {a: micrometres(sizes[a], u) for a, u in zip(sizes, units, strict=False)}, None
    if any(units):
        return trusted_spacing(sizes, units[0])
    spacing = {axis: micrometres(size, "um") for axis, size in sizes.items()}
    if spacing.get("Z") == 1:  # ITK writes no unit, and 1 for a step that it was not given
        spacing["Z"] = None
    stated = [spacing[axis] for axis in "ZYX" if axis in spacing]
    if set(stated) <= {1, None}:
        return {}, None
    said = f"gives the spacing {spacing_text(stated, 'without a unit')}"
    remedy = "give micrometres with --spacing (in a manifest, spacing_z, spacing_y and spacing_x)"
    if not is_plausible(stated):
        return {}, f"{said}, which is ignored; {remedy}"
    return spacing, f"{said}, which is taken as micrometres; if it is not, {remedy}"


def _placement(
    header: dict[str, Any], axes: str, spacing: dict[str, float | None]
) -> WorldPlacement | None:
    if "space directions" not in header:
        return None
    rows = [row for axis, row in zip(axes, _directions(header), strict=True) if axis in "ZYX"]
    affine, origin = np.eye(4), np.nan_to_num(header.get("space origin", [0]))[:3]
    for column, row in enumerate(rows):
        affine[: len(row[:3]), column] = row[:3]
    affine[: len(origin), 3] = origin
    affine = np.diag([*_TO_RAS.get(header.get("space", "").lower(), _LPS_TO_RAS), 1]) @ affine + 0.0
    fields = {name: header[name] for name in _GEOMETRY if name in header}
    fields["space directions"] = np.array(rows)
    unit = next((one for one in header.get("space units", []) if micrometres(1, one)), None)
    return WorldPlacement.of(affine, unit, oriented=True, headers={"nrrd": (fields, spacing)})
