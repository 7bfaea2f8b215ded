"""Reading TIFF: plain, BigTIFF, ImageJ's, OME's, ScanImage's and Zeiss's LSM."""

import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import PHOTOMETRIC, RESUNIT, TiffFile, TiffPage

from neurolight.arrays import Volume
from neurolight.io.geometry import WorldPlacement, micrometres
from neurolight.io.images.containers import split_member
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.tiff import scanimage
from neurolight.io.images.tiff.damage import open_tiff
from neurolight.io.images.tiff.series import find_image, ome_files, open_with_header
from neurolight.progress import silenced

HAS_MEMBERS = True

_SMOOTH_PALETTE_TRAVEL = 12.0
"""How far red, green and blue together may rise and fall along a lookup table, in full ranges.

Grey travels 3 and a rainbow 6. A quantised photograph's palette jumps about, and travels further.
"""
_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}

_FINEST_PRINT_PIXEL = 20.0
"""Micrometres. Coarser dots per inch (72, 96, 300, up to 1200) are a setting for printers."""

_Geometry = tuple[Mapping[str, float | None], WorldPlacement | None]


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the image that the path names, with values that grow with brightness."""
    with _quiet_tifffile():
        tiff, stored, axes, page_of, image_number = find_image(path, files)
        page = page_of(0)
        dtype = _intensities(np.zeros(1, stored.dtype), tiff, page).dtype
        spacing, placement = _geometry(tiff, page, image_number)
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


def _quiet_tifffile() -> AbstractContextManager[None]:
    """tifffile logs damage and reads on. We look for the damage ourselves, and say it once."""
    return silenced("tifffile", below=logging.CRITICAL)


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


def _geometry(tiff: TiffFile, page: TiffPage, image: int) -> _Geometry:
    """Of the image with this number, from OME's, Zeiss's or ImageJ's header, or from the tags."""
    if tiff.ome_metadata:
        return _of_ome(ElementTree.fromstring(tiff.ome_metadata), image)
    if lsm := tiff.lsm_metadata:
        axes = "ZYX" if lsm["DimensionZ"] > 1 else "YX"
        return {a: micrometres(lsm[f"VoxelSize{a}"], "m") for a in axes}, None
    header = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    spacing = _of_tags(page, header)
    # ImageJ's origin is the pixel at which the world's coordinates are 0.
    sizes = [spacing.get(axis) or 1 for axis in "ZYX"]
    pixels = [header.get(f"{axis}origin", 0) for axis in "zyx"]
    placement = None
    if any(pixels) and all(isinstance(pixel, int | float) for pixel in pixels):
        origin = [-pixel * size for pixel, size in zip(pixels, sizes, strict=True)]
        placement = WorldPlacement.at(origin, sizes, "um" if spacing else None)
    return spacing, placement


def _of_ome(header: ElementTree.Element, image: int) -> _Geometry:
    if not (found := header.findall(".//{*}Pixels")):
        return {}, None
    pixels = found[image]
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"}
    spacing = {a: micrometres(pixels.get(f"PhysicalSize{a}"), unit) for a, unit in units.items()}
    placement, plane = None, pixels.find("{*}Plane[@TheZ='0']")
    if plane is not None and spacing["X"]:
        # A position without a unit is in the stage's own steps.
        origin = [
            float(plane.get(f"Position{axis}") or 0)
            * (micrometres(1, plane.get(f"Position{axis}Unit")) or 0)
            for axis in "ZYX"
        ]
        if any(origin):
            placement = WorldPlacement.at(origin, list(spacing.values()), "um")
    return spacing, placement


def _of_tags(page: TiffPage, header: Mapping) -> dict[str, float | None]:
    unit = header.get("unit") or _RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" not in page.tags or not all(page.resolution):
        return {}
    x = micrometres(1 / page.resolution[0], unit)
    y = micrometres(1 / page.resolution[1], header.get("yunit", unit))
    if x and unit in ("inch", "cm") and x > _FINEST_PRINT_PIXEL:
        return {}
    # ImageJ leaves out a step of 1, which is also what it has when nobody has set one.
    z = micrometres(header.get("spacing"), header.get("zunit", header.get("unit")))
    return {"Z": z, "Y": y, "X": x} if z or y or x else {}
