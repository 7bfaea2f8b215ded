"""A TIFF's spacing and origin, from OME's, ImageJ's or Zeiss's header, or from its tags."""

from collections.abc import Mapping
from typing import NamedTuple
from xml.etree import ElementTree

from tifffile import RESUNIT, TiffFile, TiffPage

from neurolight.io.placement import WorldPlacement
from neurolight.io.units import is_newly_known, micrometres

_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}

_FINEST_PRINT_PIXEL = 20.0
"""Micrometres. Coarser dots per inch (72, 96, 300, up to 1200) are a setting for printers."""


class TiffCalibration(NamedTuple):
    """The fields of a `Hyperstack` that have these names."""

    spacing: Mapping[str, float | None]
    placement: WorldPlacement | None = None
    revised: bool = False


def calibration(tiff: TiffFile, page: TiffPage, image: int = 0) -> TiffCalibration:
    """Of the file's image with this number."""
    if tiff.ome_metadata:
        return _of_ome(ElementTree.fromstring(tiff.ome_metadata), image)
    if lsm := tiff.lsm_metadata:
        axes = "ZYX" if lsm["DimensionZ"] > 1 else "YX"
        return TiffCalibration(
            {a: micrometres(lsm[f"VoxelSize{a}"], "m") for a in axes}, revised=True
        )
    header = tiff.imagej_metadata or (tiff.shaped_metadata or [{}])[0]
    spacing = _of_tags(page, header)
    # ImageJ's origin is the pixel at which the world's coordinates are 0.
    sizes = [spacing.get(axis) or 1 for axis in "ZYX"]
    pixels = [header.get(f"{axis}origin", 0) for axis in "zyx"]
    placement = None
    if any(pixels) and all(isinstance(pixel, int | float) for pixel in pixels):
        origin = [-pixel * size for pixel, size in zip(pixels, sizes, strict=True)]
        placement = WorldPlacement.at(origin, sizes, "um" if spacing else None)
    return TiffCalibration(spacing, placement, is_newly_known(header.get("unit")))


def _of_ome(header: ElementTree.Element, image: int) -> TiffCalibration:
    if not (found := header.findall(".//{*}Pixels")):
        return TiffCalibration({})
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
    return TiffCalibration(spacing, placement, any(map(is_newly_known, units.values())))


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
