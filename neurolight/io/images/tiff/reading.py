"""Reading TIFF: plain, BigTIFF, ImageJ's, OME's, ScanImage's and Zeiss's LSM."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, TiffFile, TiffPage

from neurolight.arrays import Volume
from neurolight.io.images.containers import split_member
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.tiff import scanimage
from neurolight.io.images.tiff.limits import open_tiff
from neurolight.io.images.tiff.series import find_image, ome_files, open_with_header
from neurolight.io.images.tiff.spacing import calibration

HAS_MEMBERS = True

_SMOOTH_PALETTE_TRAVEL = 12.0
"""How far red, green and blue together may rise and fall along a lookup table, in full ranges.

Grey travels 3 and a rainbow 6. A quantised photograph's palette jumps about, and travels further.
"""


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the image that the path names, with values that grow with brightness."""
    with _quiet_tifffile():
        tiff, stored, axes, page_of, image_number = find_image(path, files)
        page = page_of(0)
        dtype = _intensities(np.zeros(1, stored.dtype), tiff, page).dtype
        spacing, placement, revised = calibration(tiff, page, image_number)
        if tiff.is_scanimage:
            stated = scanimage.spacing(scanimage.Header(tiff), page.shape)
            spacing = {axis: spacing.get(axis) or stated.get(axis) for axis in "ZYX"}

    def read_page(number: int) -> Volume:
        return _intensities(stored.read_page(number), tiff, page_of(number))

    return Hyperstack.of(
        path,
        replace(stored, dtype=dtype, read_page=read_page),
        "".join(axis if axis in "PTZCYXS" else "Q" for axis in axes),
        spacing,
        placement=placement,
        revised=revised or tiff.is_scanimage or "P" in axes,
    )


def linked_names(path: Path) -> list[str]:
    """The other files of an OME-TIFF."""
    file = split_member(path)[0]
    with _quiet_tifffile(), ExitStack() as files:
        own = open_tiff(file, files)
        return ome_files(own.ome_metadata) + ome_files(open_with_header(file, files).ome_metadata)


def count_images(path: Path) -> int:
    """Over all the files of an OME-TIFF."""
    with _quiet_tifffile(), ExitStack() as files:
        return len(open_with_header(path, files).series)


@contextmanager
def _quiet_tifffile() -> Iterator[None]:
    """tifffile logs damage and reads on. We look for the damage ourselves, and say it once."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    tifffile.logger().addFilter(drop)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(drop)


def _intensities(array: Volume, tiff: TiffFile, page: TiffPage) -> Volume:
    if tiff.is_lsm:  # its palette is the colour in which the channel was shown
        return array
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return _through_palette(array, page.colormap, imagej=tiff.is_imagej)
    # To ImageJ, white-is-zero is only a way to show the values.
    if page.photometric != PHOTOMETRIC.MINISWHITE or tiff.is_imagej:
        return array
    if array.dtype == bool:
        # tifffile marks every boolean array as white-is-zero, without inverting it.
        return array if page.software.startswith("tifffile") else ~array
    if array.dtype.kind == "f":
        return array.max() - array
    return 2**page.bitspersample - 1 - array if array.dtype.kind == "u" else ~array


def _through_palette(indices: Volume, palette: Volume, *, imagej: bool) -> Volume:
    """Keep intensities that a lookup table only tints; turn indexed colours into brightness."""
    colours = (palette >> 8 if palette.max() > 255 else palette).astype(int)
    travel = np.abs(np.diff(colours)).sum() / 255
    smooth = travel <= _SMOOTH_PALETTE_TRAVEL and np.unique(colours, axis=1).shape[1] >= 16
    grey = (colours == colours[0]).all()
    if smooth and (imagej or not grey):
        return indices
    return colours.mean(axis=0).round().astype(np.uint8).take(indices)
