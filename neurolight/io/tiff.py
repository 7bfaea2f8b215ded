"""TIFF: plain, BigTIFF, ImageJ's and OME's."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffPageSeries

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.hyperstack import Hyperstack, SeveralImages
from neurolight.io.image import Image
from neurolight.io.limits import check_fits
from neurolight.io.tiff_damage import has_unlisted_pages, is_whole
from neurolight.io.units import micrometres
from neurolight.io.views import Pages

_IMAGEJ_DTYPES = ("uint8", "uint16", "float32")
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}

_FINEST_PRINT_PIXEL = 20.0
"""Micrometres. Coarser dots per inch (72, 96, 300, up to 1200) are a setting for printers."""

_SMOOTH_PALETTE_TRAVEL = 12.0
"""How far red, green and blue together may rise and fall along a lookup table, in full ranges.

Grey travels 3 and a rainbow 6. A quantised photograph's palette jumps about, and travels further.
"""


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the file's one image, with values that grow with brightness."""
    with _quiet_tifffile():
        tiff = files.enter_context(TiffFile(path))
        series = _series_of_one_image(path, tiff)
        if not is_whole(tiff, series):
            raise LocatedError(
                path, "is cut short or lacks planes that its header lists; copy or export it again"
            )
        if len(series) == 1 and has_unlisted_pages(tiff, series[0]):
            raise SeveralImages(
                path,
                f"has {len(tiff.pages)} pages, more than its header lists, as when files "
                "are joined; save it again as one stack",
                {"listed": series[0].shape, "pages": (len(tiff.pages), *series[0].keyframe.shape)},
            )
        page = series[0].keyframe
        axes = "Z" * (len(series) > 1) + series[0].axes.upper()
        axes = "".join(axis if axis in "TZCYXS" else "Q" for axis in axes)
        stored = _pages(path, tiff, series)
        dtype = _intensities(np.zeros(1, stored.dtype), tiff, page).dtype
        # Each page of indexed colours may have a palette of its own.
        planes = math.prod(stored.shape[: -stored.page_axes])
        own_palettes = page.photometric == PHOTOMETRIC.PALETTE and len(series[0]) == planes

        def read_page(number: int) -> Volume:
            described: Any = series[0][number] if own_palettes else page
            return _intensities(stored.read_page(number), tiff, described.aspage())

        pages = replace(stored, dtype=dtype, read_page=read_page)
        return Hyperstack.of(path, pages, axes, _spacing(tiff, page))


def linked_names(path: Path) -> list[str]:
    """The files that an OME header spreads its planes over."""
    with _quiet_tifffile(), TiffFile(path) as tiff:
        found = ElementTree.fromstring(tiff.ome_metadata or "<none/>").findall(".//{*}UUID")
    return [element.attrib["FileName"] for element in found if "FileName" in element.attrib]


def write(path: Path, image: Image) -> None:
    """Write ImageJ's flavour where it can hold the image, or OME's if the name asks for it."""
    voxels = image.voxels
    big = voxels.nbytes > _CLASSIC_TIFF_BYTES
    # For ImageJ, tifffile would take a last axis of length 1 for the colours.
    fits_imagej = not big and voxels.dtype.name in _IMAGEJ_DTYPES and voxels.shape[-1] > 1
    ome = path.stem.lower().endswith(".ome")
    if ome and voxels.dtype.name in ("float16", "int64", "uint64"):
        raise ValueError("OME-TIFF holds integers of up to 32 bits, float32 or float64")
    metadata: dict[str, Any] = {"axes": image.axes}
    resolution = None
    if image.spacing is not None:
        sizes = dict(zip(image.axes, map(float, image.spacing), strict=True))
        resolution = (1 / sizes["X"], 1 / sizes["Y"])
        if ome:
            metadata |= {f"PhysicalSize{axis}": size for axis, size in sizes.items()}
        else:
            metadata |= {"unit": "um"} | ({"spacing": sizes["Z"]} if "Z" in sizes else {})
    tifffile.imwrite(
        path,
        voxels,
        bigtiff=big,
        ome=ome,
        imagej=fits_imagej and not ome,
        photometric="minisblack",
        compression="zlib",
        compressionargs={"level": 1},
        resolution=resolution,
        resolutionunit=RESUNIT.NONE,
        metadata=metadata,
    )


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


def _pages(path: Path, tiff: TiffFile, series: list[TiffPageSeries]) -> Pages:
    first, page = series[0], series[0].keyframe
    shape, dtype = first.shape, np.dtype(first.dtype)
    if len(series) > 1:
        return Pages((len(series), *shape), dtype, len(shape), lambda n: series[n].asarray())
    # Floats with white at zero are turned about the maximum of them all.
    needs_all = page.photometric == PHOTOMETRIC.MINISWHITE and dtype.kind == "f"
    if shape[-page.ndim :] == page.shape and not needs_all:
        check_fits(path, page.shape, dtype.itemsize)
        if first.dataoffset is not None and page.is_final and page.bitspersample >= 8:
            stored = dtype.newbyteorder(tiff.byteorder)
            return Pages.raw(path, first.dataoffset, shape, stored, page.ndim)
        if len(first) == math.prod(shape[: -page.ndim]):
            return Pages(shape, dtype, page.ndim, lambda n: first.asarray(key=n))
    check_fits(path, shape, dtype.itemsize)
    return Pages(shape, dtype, len(shape), cache(lambda _: first.asarray()))


def _series_of_one_image(path: Path, tiff: TiffFile) -> list[TiffPageSeries]:
    """The single series, or the one for each slice that appending to a file leaves."""
    series = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
    layouts = {(s.kind, s.axes, s.shape, s.dtype) for s in series}
    appended = len(layouts) == 1 and series[0].kind == "shaped" and series[0].axes in ("YX", "YXS")
    if len(series) > 1 and not appended:
        shapes = " and ".join(str(s.shape) for s in series[:2])
        raise SeveralImages(
            path,
            f"holds {len(series)} separate images, starting with the shapes {shapes}; "
            "save the one that you need as a file of its own",
            {f"series {number}": one.shape for number, one in enumerate(series)},
        )
    return series


def _intensities(array: Volume, tiff: TiffFile, page: TiffPage) -> Volume:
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


def _spacing(tiff: TiffFile, page: TiffPage) -> dict[str, float | None]:
    if tiff.ome_metadata:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        return {
            axis: micrometres(
                stated.get(f"PhysicalSize{axis}"), stated.get(f"PhysicalSize{axis}Unit", "um")
            )
            for axis in "ZYX"
        }
    header = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    unit = header.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" not in page.tags or not all(page.resolution):
        return {}
    x = micrometres(1 / page.resolution[0], unit)
    y = micrometres(1 / page.resolution[1], header.get("yunit", unit))
    if x is None or (unit in ("inch", "cm") and x > _FINEST_PRINT_PIXEL):
        return {}
    z_unit = header.get("zunit", header.get("unit"))
    # ImageJ leaves out a step of 1, which for a stack in micrometres is no gap in its header.
    implied = 1 if "slices" in header and micrometres(1, z_unit) == 1 else None
    return {"Z": micrometres(header.get("spacing", implied), z_unit), "Y": y, "X": x}
