"""Imaris's .ims, which is HDF5 with a padded dataset for each time point and channel."""

from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from neurolight.errors import LocatedError
from neurolight.io.geometry import micrometres, unless_default
from neurolight.io.images.hdf5 import prepare_reading
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.views import Parts
from neurolight.io.text import decode


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the finest level, without the padding that fills its last chunks."""
    if not h5py.is_hdf5(path) and path.stat().st_size:
        raise LocatedError(
            path, "is damaged, or older than Imaris 5.5; save it again, or export it as OME-TIFF"
        )
    file = files.enter_context(h5py.File(path, "r", locking=False))
    level = file["DataSet/ResolutionLevel 0"]
    counts = _count(level, "TimePoint"), _count(level["TimePoint 0"], "Channel")
    parts: dict[tuple[int, ...], Any] = {
        (t, c): level[f"TimePoint {t}/Channel {c}/Data"] for t, c in product(*map(range, counts))
    }
    first, image = parts[0, 0], file.get("DataSetInfo/Image")
    for part in parts.values():
        prepare_reading(path, part)
    shape = [
        int(_text(first.parent, f"ImageSize{axis}") or _text(image, axis) or padded)
        for axis, padded in zip("ZYX", first.shape, strict=True)
    ]
    spacing = {}
    for number, (axis, size) in enumerate(zip("XYZ", shape[::-1], strict=True)):
        low, high = (_text(image, f"Ext{end}{number}") for end in ("Min", "Max"))
        if low and high:
            extent = float(high) - float(low)
            spacing[axis] = micrometres(abs(extent) / size, _text(image, "Unit") or "um")
    dtype = np.result_type(*{part.dtype for part in parts.values()})
    voxels = Parts((*counts, *shape), dtype, parts)
    return Hyperstack.of(path, voxels, "TCZYX", unless_default(spacing))


def _count(group: h5py.Group, kind: str) -> int:
    return sum(name.startswith(kind) for name in group)


def _text(owner: h5py.Group | None, name: str) -> str:
    """Imaris writes each attribute as an array of single characters."""
    if owner is None:
        return ""
    letters = np.ravel(owner.attrs.get(name, [])).tolist()
    text = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in letters)
    return str(decode(text.strip(b"\0 "), owner.file.filename))
