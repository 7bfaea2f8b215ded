"""Leica's .lif, a project of many images, through the package liffile."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from neurolight.arrays import Volume
from neurolight.io.geometry import micrometres
from neurolight.io.images.containers import choose, split_member
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.views import Pages
from neurolight.progress import silenced

HAS_MEMBERS = True

# The steps of a sweep over wavelengths are channels, and a mosaic's tiles are positions.
_LETTERS = {axis: axis for axis in "TZCYXS"} | {"M": "P", "\u03bb": "C", "\u039b": "C"}


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the image that the path names as LAS X does, or the project's only one."""
    files.enter_context(silenced("liffile"))
    project = files.enter_context(liffile.LifFile(split_member(path)[0]))
    images: dict[str, Any] = {}
    for image in project.images:
        if not image.is_flim:
            name = "/".join(filter(None, map(str.strip, image.path.split("/"))))
            images[f"{name}-{len(images)}" if name in images else name] = image
    image = images[choose(path, {name: image.shape for name, image in images.items()})]
    inner = image.frames.frame_sizes
    outer = {name: size for name, size in image.sizes.items() if name not in inner}

    def read_frame(number: int) -> Volume:
        index = np.unravel_index(number, tuple(outer.values())) if outer else ()
        return image.frame(**dict(zip(outer, map(int, index), strict=True)))

    frames = Pages((*outer.values(), *inner.values()), image.dtype, len(inner), read_frame)
    axes = "".join(_LETTERS.get(name, "Q") for name in (*outer, *inner))
    spacing = {
        axis: micrometres(abs(metres[-1] - metres[0]) / (len(metres) - 1), "m")
        for axis, metres in image.coords.items()
        if axis in set("ZYX") and len(metres) > 1
    }
    return Hyperstack.of(path, frames, axes, spacing)
