"""PNG, JPEG and BMP. None records a microscope's spacing."""

from contextlib import ExitStack
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.limits import check_fits, check_header
from neurolight.volumes.blocks import LazyVolume

_PNG_BIT_DEPTH_OFFSET = 24


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the pixels in their stored order. Indexed colours become their brightness."""
    with open_picture(path) as picture:
        check_header(path, picture.size[::-1], picture.size)
        check_fits(path, picture.size[::-1], 8)
        if picture.format == "PNG" and getattr(picture, "n_frames", 1) > 1:
            raise LocatedError(path, "is an animation; save one frame, or the stack as a TIFF")
        pixels = _pixels(path, picture)
    return Hyperstack.of(path, pixels, "YXS"[: pixels.ndim])


def write(path: Path, volume: LazyVolume, *_: object) -> None:
    """Write a PNG."""
    if volume.ndim != 2 or volume.dtype.name not in ("uint8", "uint16"):
        raise ValueError("PNG holds one plane of uint8 or uint16")
    PIL.Image.fromarray(volume[...]).save(path, "PNG")


def open_picture(path: Path) -> PIL.Image.Image:
    """Pillow's limit on pixels is below a slide scanner's images, and ours takes its place."""
    limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
    try:
        return PIL.Image.open(path, formats=("PNG", "JPEG", "BMP"))
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = limit


def _pixels(path: Path, picture: PIL.Image.Image) -> Volume:
    is_colour_png = picture.format == "PNG" and picture.mode in ("RGB", "RGBA")
    if is_colour_png and (content := path.read_bytes())[_PNG_BIT_DEPTH_OFFSET] == 16:
        return imagecodecs.png_decode(content)  # Pillow would cut it to 8 bits
    if picture.mode == "P":
        return np.asarray(picture.convert("RGBA"))[..., :3].mean(axis=-1).round().astype(np.uint8)
    if picture.mode == "1":
        return np.asarray(picture.convert("L")) > 0
    return np.array(picture.convert("RGB") if picture.mode == "CMYK" else picture)
