"""Writing TIFF that ImageJ opens with its spacing, a plane at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile
from tifffile import RESUNIT

from neurolight.arrays import Volume
from neurolight.io.geometry import Sizes, WorldPlacement, known_by_axis
from neurolight.volumes.blocks import LazyVolume, block_shape

_CLASSIC_TIFF_BYTES = 2**32 - 2**25


def write(path: Path, voxels: LazyVolume, known: Sizes, placement: WorldPlacement | None) -> None:
    """Write ImageJ's flavour, or OME's if the name asks for it.

    ImageJ reads no BigTIFF. Over 4 GB it takes one page, with all planes uncompressed after it.
    """
    ome = path.stem.lower().endswith(".ome")
    if ome and voxels.dtype.name in ("float16", "int64", "uint64"):
        raise ValueError("OME-TIFF holds integers of up to 32 bits, float32 or float64")
    axes, size = "ZYX"[-voxels.ndim :], voxels.size * voxels.dtype.itemsize
    sizes = known_by_axis(known)
    origin = placement.origin(known, voxels.ndim) if placement else ()
    shifts = dict(zip(axes, origin, strict=True)) if any(origin) else {}
    big = size > _CLASSIC_TIFF_BYTES
    options: dict[str, Any] = {"compression": "zlib", "compressionargs": {"level": 1}}
    if ome:
        metadata = {"axes": axes, **_ome_fields(sizes, shifts, voxels.shape)}
        options |= {"ome": True, "bigtiff": big, "metadata": metadata}
    elif voxels.shape[-1] == 1:  # for ImageJ, tifffile would take that axis for the colours
        options |= {
            "bigtiff": big,
            "metadata": {"axes": axes, **_imagej_fields(axes, sizes, shifts)},
        }
    else:
        # tifffile's own ImageJ mode refuses types, such as int32, that ImageJ opens.
        fields = _imagej_fields(axes, sizes, shifts)
        description = tifffile.imagej_description(voxels.shape, axes=axes, **fields)
        if big and size // len(voxels) <= _CLASSIC_TIFF_BYTES and voxels.ndim == 3:
            return _write_after_one_page(path, voxels, description, sizes)
        options |= {"bigtiff": big, "description": description, "metadata": None}
    return _write_pages(path, voxels, sizes, **options)


def _write_pages(path: Path, voxels: LazyVolume, sizes: dict[str, float], **options: Any) -> None:
    options.setdefault("ome", False)
    is_stack = voxels.ndim == 3 and voxels.shape[-1] > 1
    tifffile.imwrite(
        path,
        _planes(voxels) if is_stack else voxels[...],
        shape=voxels.shape,
        dtype=voxels.dtype,
        photometric="minisblack",
        resolution=(1 / sizes.get("X", 1), 1 / sizes.get("Y", 1)) if sizes else None,
        resolutionunit=RESUNIT.NONE,
        **options,
    )


def _write_after_one_page(
    path: Path, voxels: LazyVolume, description: str, sizes: dict[str, float]
) -> None:
    planes = _planes(voxels)
    first = next(planes)
    layout = {"description": description, "metadata": None, "rowsperstrip": len(first)}
    _write_pages(path, LazyVolume(first.shape, first.dtype, first.__getitem__), sizes, **layout)
    with tifffile.TiffFile(path) as tiff:
        end = tiff.pages.first.dataoffsets[0] + first.nbytes
    if end != path.stat().st_size:
        raise RuntimeError("tifffile did not end the file with its first plane")
    with path.open("ab") as file:
        for plane in planes:
            file.write(plane.tobytes())


def _planes(voxels: LazyVolume) -> Iterator[Volume]:
    depth = block_shape(voxels)[0]
    for start in range(0, len(voxels), depth):
        yield from voxels[start : start + depth]


def _imagej_fields(axes: str, sizes: dict[str, float], shifts: dict[str, float]) -> dict[str, Any]:
    units = {axis.lower(): "um" if axis in sizes else "pixel" for axis in axes}
    fields: dict[str, Any] = {"unit": units["x"]} if sizes else {}
    fields |= {f"{axis}unit": unit for axis, unit in units.items() if unit != units["x"]}
    if "Z" in sizes:
        fields["spacing"] = sizes["Z"]
    # ImageJ's origin is the pixel at which the world's coordinates are 0.
    return fields | {f"{a.lower()}origin": 0.0 - at / sizes.get(a, 1) for a, at in shifts.items()}


def _ome_fields(
    sizes: dict[str, float], shifts: dict[str, float], shape: tuple[int, ...]
) -> dict[str, Any]:
    fields: dict[str, Any] = {f"PhysicalSize{axis}": size for axis, size in sizes.items()}
    if sizes and shifts:
        planes = range(shape[0] if len(shape) == 3 else 1)
        fields["Plane"] = {}
        for axis, at in ((axis, shifts[axis]) for axis in sizes):
            step = sizes["Z"] if axis == "Z" else 0
            fields["Plane"][f"Position{axis}"] = [at + z * step for z in planes]
            fields["Plane"][f"Position{axis}Unit"] = ["\u00b5m"] * len(planes)
    return fields
