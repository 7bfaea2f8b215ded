"""Indexed colours as they are stored. A mask means its indices, where an image means brightness."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from neurolight.arrays import Volume
from neurolight.io.formats import SLICES, TIFF, suffix_of
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.opening import as_input_errors
from neurolight.io.images.pictures import open_picture
from neurolight.io.images.slices import slice_files, stack_slices
from neurolight.io.images.views import Pages
from neurolight.progress import silenced

COLOUR_BITS = 25
"""A code holds a pixel's index above this many bits, and its colour as 0xRRGGBB in them."""


def read_indexed(path: Path, shape: tuple[int, ...]) -> Pages | None:
    """The codes of a file or a folder of slices that opens with `shape`, if it has a palette."""
    if not path.is_dir():
        return _of_file(path, shape)
    files = slice_files(path)
    if not files or any(_of_file(file, shape[-2:]) is None for file in files):
        return None

    @contextmanager
    def open_slice(file: Path) -> Iterator[Hyperstack]:
        yield Hyperstack.of(file, _of_file(file, shape[-2:]), "YX")

    with silenced("neurolight.io"):  # opening the folder has already given its warnings
        stack = stack_slices(path, files, open_slice).array
    plane = tuple(slice(0, size) for size in shape[-2:])

    def read_page(number: int) -> Volume:
        place = map(int, np.unravel_index(number, stack.shape[:-2]))
        return stack[(*(slice(at, at + 1) for at in place), *plane)]

    return Pages(shape, stack.dtype, 2, read_page)


def _of_file(path: Path, shape: tuple[int, ...]) -> Pages | None:
    if not (path.is_file() and (suffix := suffix_of(path, SLICES))):
        return None
    with as_input_errors(path):
        indices, palettes = (_of_tiff if suffix in TIFF else _of_picture)(path)
    if not palettes or indices.size != math.prod(shape):
        return None
    planes = indices.reshape(-1, *shape[-2:])

    def read_page(number: int) -> Volume:
        red, green, blue = palettes[number if len(palettes) == len(planes) else 0].astype(np.int64)
        codes = np.arange(len(red)) << COLOUR_BITS | red << 16 | green << 8 | blue
        return codes.take(planes[number])

    return Pages(shape, np.dtype(np.int64), 2, read_page)


def _of_tiff(path: Path) -> tuple[Volume, list[Volume]]:
    with silenced("tifffile", below=100), TiffFile(path) as tiff:
        if tiff.pages.first.photometric != PHOTOMETRIC.PALETTE:
            return np.empty(0), []
        maps = [page.aspage().colormap for page in tiff.pages]
        palettes = [one >> 8 if one.max() > 255 else one for one in maps if one is not None]
        return np.concatenate([series.asarray().ravel() for series in tiff.series]), palettes


def _of_picture(path: Path) -> tuple[Volume, list[Volume]]:
    with open_picture(path) as picture:
        if picture.mode != "P":
            return np.empty(0), []
        colours = np.reshape([*(picture.getpalette() or ()), *[0] * 768][:768], (256, 3))
        return np.asarray(picture), [colours.T]
