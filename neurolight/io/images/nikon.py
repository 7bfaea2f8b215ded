"""Nikon's .nd2, through the package nd2."""

import math
from contextlib import ExitStack
from pathlib import Path

import nd2
import numpy as np

from neurolight.io.geometry import micrometres
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.views import Pages


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Stage positions are an axis, of which the path picks one."""
    file = files.enter_context(nd2.ND2File(path))
    axes = "".join(axis if axis in set("TPZCYXS") else "Q" for axis in file.sizes)
    in_frame = sum(axis in "CYXS" for axis in axes)
    # A frame is a view of a memory map, which must not outlive the file.
    frames = Pages(file.shape, file.dtype, in_frame, lambda n: np.array(file.read_frame(n)))
    sizes = dict(zip("XYZ", file.voxel_size(), strict=True))
    # Where nothing was calibrated, the size is given as 1.
    if not file.is_legacy and (channels := file.metadata.channels):
        calibrated = zip("XYZ", channels[0].volume.axesCalibrated, strict=True)
        sizes = {axis: sizes[axis] for axis, is_known in calibrated if is_known}
    elif math.prod(sizes.values()) == 1:
        sizes = {}
    return Hyperstack.of(path, frames, axes, {a: micrometres(s, "um") for a, s in sizes.items()})
