"""NIfTI. Its first axis is x, and its affine is not applied: voxels keep their stored order."""

import gzip
import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from neurolight.arrays import Volume
from neurolight.io.geometry import (
    Sizes,
    WorldPlacement,
    known_by_axis,
    micrometres,
    trusted_spacing,
)
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.limits import check_header_bytes, overfull
from neurolight.volumes.blocks import LazyVolume, Region

_UNITS = {None: "unknown", 1.0: "micron", 1e3: "mm", 1e6: "meter"}
_MOST_TRAILING_BYTES = 2**20
_PARTIAL = "micrometres only along "
"""NIfTI has one unit for all axes. If a size is unknown it gets none, and this description."""
_GEOMETRY = [
    *("pixdim", "xyzt_units", "qform_code", "sform_code"),
    *(f"quatern_{part}" for part in "bcd"),
    *(f"{name}_{axis}" for name in ("qoffset", "srow") for axis in "xyz"),
]


@dataclass(frozen=True)
class _Scaled:
    """The voxels with the header's slope and intercept, whose type nibabel does not foretell."""

    path: Path
    proxy: Any
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: Region) -> Volume:
        return self._checked[region]

    @cached_property
    def _checked(self) -> Any:
        """gzip tests its checksum only at the end, which nibabel never reaches."""
        if self.path.suffix.lower() == ".gz":
            size = math.prod(self.shape) * self.proxy.dtype.itemsize
            with gzip.open(self.path) as stream:
                while stream.read(1 << 22):
                    if stream.tell() > self.proxy.offset + size + _MOST_TRAILING_BYTES:
                        raise overfull(self.path)
        return self.proxy


def read(path: Path, files: ExitStack) -> Hyperstack:
    header = _read_header(path)
    proxy: Any = ArrayProxy(str(path), header, mmap=False, keep_file_open=True)
    axes = "XYZTCQQ"[: len(proxy.shape)]
    dtype = proxy.dtype if (proxy.slope, proxy.inter) == (1, 0) else np.dtype(np.float32)
    unit = header.get_xyzt_units()[0]
    # The sizes are float32, whose last digits are not the microscope's.
    sizes = {axis: f"{size:.7g}" for axis, size in zip("XYZ", header.get_zooms(), strict=False)}
    spacing, note = trusted_spacing(sizes, unit)
    geometry = {name: header[name].copy() for name in _GEOMETRY}
    if unit == "unknown" and (text := header["descrip"].item()).startswith(_PARTIAL.encode()):
        known = text.decode("latin-1").removeprefix(_PARTIAL).upper()
        spacing = {axis: micrometres(size, "um") for axis, size in sizes.items() if axis in known}
        unit, geometry["descrip"] = "um", text
    oriented = bool(header["sform_code"] or header["qform_code"])
    placement = WorldPlacement.of(
        header.get_best_affine() if oriented else np.diag([*header["pixdim"][1:4], 1]),
        unit,
        oriented=oriented,
        headers={"nifti": (geometry, spacing)},
    )
    voxels = _Scaled(path, proxy, proxy.shape, dtype)
    return Hyperstack.of(path, voxels, axes, spacing, placement=placement, spacing_note=note)


def write(path: Path, volume: LazyVolume, sizes: Sizes, placement: WorldPlacement | None) -> None:
    if volume.dtype == np.float16 or max(volume.shape) >= 2**15:
        raise ValueError("NIfTI holds sides under 32,768, and no float16")
    voxels = volume[...]
    nifti = nibabel.Nifti1Image(voxels.T, None, dtype=voxels.dtype)
    if fields := placement and placement.header("nifti", sizes):
        for name, value in fields.items():
            nifti.header[name] = value
    else:
        affine, unit = _affine(sizes, placement)
        nifti = nibabel.Nifti1Image(voxels.T, affine, dtype=voxels.dtype)
        if any(sizes) and not all(sizes):
            nifti.header["descrip"] = _PARTIAL + " ".join(known_by_axis(sizes)).lower()
        else:
            nifti.header.set_xyzt_units(unit)
    nibabel.save(nifti, path)


def _read_header(path: Path) -> Any:
    """Without its extensions, of which `nibabel.load` would read any amount."""
    with ImageOpener(str(path)) as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    is_second = nibabel.Nifti2Header.may_contain_header(start)
    kind = nibabel.Nifti2Header if is_second else nibabel.Nifti1Header
    if not kind.may_contain_header(start):
        raise ValueError("it does not start as NIfTI does")
    header = kind(start[: kind.sizeof_hdr])
    check_header_bytes(path, header.get_data_offset())
    return header


def _affine(sizes: Sizes, placement: WorldPlacement | None) -> tuple[Any, str]:
    if placement is None:
        sides = [size or 1 for size in (*sizes[::-1], 1)[:3]]
        return np.diag([*sides, 1]), "micron" if any(sizes) else "unknown"
    placement = placement.with_spacing(sizes)
    factor = micrometres(1, placement.unit)
    if factor in _UNITS and (all(sizes) or not any(sizes)):
        return placement.affine, _UNITS[factor]
    return np.diag([*[factor or 1] * 3, 1]) @ placement.affine, "micron"
