"""NIfTI. Its first axis is x, and its affine is not applied: voxels keep their stored order."""

import gzip
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from neurolight.arrays import Volume
from neurolight.io.hyperstack import Hyperstack
from neurolight.io.image import Image, LazyImage
from neurolight.io.placement import WorldPlacement
from neurolight.io.spacing import trusted_spacing
from neurolight.io.units import micrometres
from neurolight.volumes.blocks import Region

_UNITS = {None: "unknown", 1.0: "micron", 1e3: "mm", 1e6: "meter"}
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
            with gzip.open(self.path) as stream:
                while stream.read(1 << 22):
                    pass
        return self.proxy


def read(path: Path, files: ExitStack) -> Hyperstack:
    nifti: Any = nibabel.load(path, mmap=False, keep_file_open=True)
    proxy, axes, header = nifti.dataobj, "XYZTCQQ"[: len(nifti.shape)], nifti.header
    dtype = proxy.dtype if (proxy.slope, proxy.inter) == (1, 0) else np.dtype(np.float32)
    unit = header.get_xyzt_units()[0]
    # The sizes are float32, whose last digits are not the microscope's.
    sizes = {axis: f"{size:.7g}" for axis, size in zip("XYZ", header.get_zooms(), strict=False)}
    spacing, note = trusted_spacing(sizes, unit)
    oriented = bool(header["sform_code"] or header["qform_code"])
    placement = WorldPlacement.of(
        nifti.affine if oriented else np.diag([*header["pixdim"][1:4], 1]),
        unit,
        oriented=oriented,
        headers={"nifti": ({name: header[name].copy() for name in _GEOMETRY}, spacing)},
    )
    voxels = _Scaled(path, proxy, nifti.shape, dtype)
    return Hyperstack.of(
        path, voxels, axes, spacing, placement=placement, spacing_note=note, revised=bool(note)
    )


def write(path: Path, image: Image | LazyImage) -> None:
    if image.voxels.dtype == np.float16 or max(image.voxels.shape) >= 2**15:
        raise ValueError("NIfTI holds sides under 32,768, and no float16")
    voxels, placement = image.voxels[...], image.placement
    nifti = nibabel.Nifti1Image(voxels.T, None, dtype=voxels.dtype)
    if fields := placement and placement.header("nifti", image.spacing):
        for name, value in fields.items():
            nifti.header[name] = value
    else:
        affine, unit = _affine(image)
        nifti = nibabel.Nifti1Image(voxels.T, affine, dtype=voxels.dtype)
        nifti.header.set_xyzt_units(unit)
    nibabel.save(nifti, path)


def _affine(image: Image | LazyImage) -> tuple[Any, str]:
    if image.placement is None:
        sizes = (*(image.spacing or ())[::-1], 1, 1, 1)[:3]
        return np.diag([*sizes, 1]), "micron" if image.spacing else "unknown"
    placement = image.placement.with_spacing(image.spacing)
    if (factor := micrometres(1, placement.unit)) in _UNITS:
        return placement.affine, _UNITS[factor]
    return np.diag([factor, factor, factor, 1]) @ placement.affine, "micron"
