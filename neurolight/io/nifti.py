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
from neurolight.io.image import Image
from neurolight.io.units import micrometres
from neurolight.volumes.blocks import Region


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
    proxy, axes = nifti.dataobj, "XYZTCQQ"[: len(nifti.shape)]
    dtype = proxy.dtype if (proxy.slope, proxy.inter) == (1, 0) else np.dtype(np.float32)
    unit = nifti.header.get_xyzt_units()[0]
    # The sizes are float32, whose last digits are not the microscope's.
    sizes = zip("XYZ", nifti.header.get_zooms(), strict=False)
    spacing = {axis: micrometres(f"{size:.7g}", unit) for axis, size in sizes}
    return Hyperstack.of(path, _Scaled(path, proxy, nifti.shape, dtype), axes, spacing)


def write(path: Path, image: Image) -> None:
    if image.voxels.dtype == np.float16 or max(image.voxels.shape) >= 2**15:
        raise ValueError("NIfTI holds sides under 32,768, and no float16")
    sizes = (*(image.spacing or ())[::-1], 1, 1, 1)[:3]
    nifti = nibabel.Nifti1Image(image.voxels.T, np.diag([*sizes, 1]), dtype=image.voxels.dtype)
    nifti.header.set_xyzt_units("micron" if image.spacing else "unknown")
    nibabel.save(nifti, path)
