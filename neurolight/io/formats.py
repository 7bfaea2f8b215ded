"""Choose a file's format by its name, and check what every format has in common.

A format is a module with `read(path)`, and perhaps `write(path, image)`. It is imported when
first used. To add one, write that module and list its suffixes here.
"""

import logging
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.atomic import writing
from neurolight.errors import InputError
from neurolight.io.hyperstack import Hyperstack
from neurolight.io.image import Image
from neurolight.io.slices import stack_slices
from neurolight.morphology.tree import Tree

logger = logging.getLogger(__name__)

_SLICES = {".tif": "tiff", ".tiff": "tiff"}
_WRITTEN_IMAGES = _SLICES | {".h5": "hdf5", ".hdf5": "hdf5", ".zarr": "ome_zarr"}
_IMAGES = _WRITTEN_IMAGES | {".btf": "tiff", ".v3draw": "vaa3d", ".v3dpbd": "vaa3d"}
_TRACINGS = {".swc": "swc", ".eswc": "swc", ".swc.txt": "swc", ".ndf": "neuronj"}


def read_image(
    path: Path | str,
    *,
    channel: int | None = None,
    axes: str | None = None,
    spacing: Sequence[float | None] = (),
) -> Image:
    """Read a file or a folder of slices. An image of one slice is 2D.

    Args:
        path: The file or folder.
        channel: Which of several channels, from 0.
        axes: What the file's axes are, such as "ZCYX", where it says nothing or is wrong.
        spacing: Micrometres, (z, y, x) or (y, x), in place of the file's. None keeps the file's.
    """
    stack = _read_hyperstack(Path(path))
    voxels = (stack.relabelled(axes) if axes else stack).volume(channel)
    _check_values(stack.path, voxels)
    given = {axis: size for axis, size in zip("XYZ", spacing[::-1], strict=False) if size}
    return Image(voxels, _spacing(stack.path, {**stack.spacing, **given}, voxels.ndim))


def read_mask(path: Path | str, *, shape: Sequence[int] | None = None) -> Mask:
    """Read an image of 0 and one other value, such as 1 or 255.

    Args:
        path: The file or folder.
        shape: The shape that it must have, which also tells its slices from channels.
    """
    stack = _read_hyperstack(Path(path)).squeezed()
    if shape is not None and stack.array.shape == tuple(shape) and stack.axes[1:] == "YX":
        stack = stack.relabelled("ZYX")
    voxels = stack.volume()
    if shape is not None and voxels.shape != tuple(shape):
        raise InputError(
            f"{path}: the mask's shape is {voxels.shape} but its image's is {tuple(shape)}; "
            "they must be equal"
        )
    _check_values(stack.path, voxels)
    mask = voxels != 0
    marked = voxels[mask]
    if marked.size and marked.min() != marked.max():
        raise InputError(
            f"{path}: is not a mask, as it has several values other than 0, from "
            f"{marked.min():g} to {marked.max():g}; save it with 0 for background and 1 or 255 "
            "for the rest"
        )
    return mask


def write_image(path: Path | str, image: Image, *, overwrite: bool = False) -> None:
    """Write TIFF, HDF5 or OME-Zarr, with axes and spacing. A mask is written as 0 and 255."""
    path = Path(path)
    check_image_suffix(path)
    if image.voxels.dtype == bool:
        image = Image(image.voxels * np.uint8(255), image.spacing)
    with writing(path, overwrite=overwrite) as draft:
        _module(path, _WRITTEN_IMAGES).write(draft, image)


def check_image_suffix(path: Path | str) -> None:
    """Raise if `write_image` knows no format by this name. Call it before long work."""
    if not _suffix(Path(path), _WRITTEN_IMAGES):
        raise InputError(
            f"{path}: no image format is written by this name; "
            f"end it in one of {', '.join(_WRITTEN_IMAGES)}"
        )


def is_image(path: Path | str) -> bool:
    """Whether the name is that of an image that can be read. The file is not opened."""
    return bool(_suffix(Path(path), _IMAGES))


def is_tracing(path: Path | str) -> bool:
    """Whether the name is that of a tracing. The file is not opened."""
    return bool(_suffix(Path(path), _TRACINGS))


def read_tracing(path: Path | str) -> Tree:
    """Read a tracing, in the units of its file."""
    return _module(Path(path), _TRACINGS).read(Path(path))


def read_tracing_spacing(path: Path | str) -> Spacing | None:
    """The size of the voxels that a tracing is in, where the file says it."""
    return _module(Path(path), _TRACINGS).read_spacing(Path(path))


def _suffix(path: Path, formats: Mapping[str, str]) -> str | None:
    return next((suffix for suffix in formats if path.name.lower().endswith(suffix)), None)


def _module(path: Path, formats: Mapping[str, str]) -> ModuleType:
    if suffix := _suffix(path, formats):
        return import_module(f"neurolight.io.{formats[suffix]}")
    kind = "a tracing" if formats is _TRACINGS else "an image"
    raise InputError(
        f"{path}: is not named as {kind} that can be read; use one of {', '.join(formats)}"
    )


def _read_hyperstack(path: Path) -> Hyperstack:
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        if path.is_dir():
            return _read_folder(path)
        return _module(path, _IMAGES).read(path)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its rights") from error
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in memory ({error}); crop it") from error
    except Exception as error:
        # The libraries and their codecs share no error for bad bytes.
        raise InputError(
            f"{path}: is cut short, damaged or not what its name says ({error}); "
            "copy or export it again"
        ) from error


def _read_folder(folder: Path) -> Hyperstack:
    if any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        return import_module("neurolight.io.ome_zarr").read(folder)
    files = [f for f in folder.iterdir() if _suffix(f, _SLICES) and not f.name.startswith(".")]
    if not files:
        raise InputError(
            f"{folder}: is a folder without slices ({', '.join(_SLICES)}); "
            "name an image, or the folder that holds its slices"
        )
    return stack_slices(folder, files, _read_hyperstack)


def _check_values(path: Path, voxels: Volume) -> None:
    if voxels.dtype.kind not in "buif" or not voxels.size:
        raise InputError(
            f"{path}: holds {voxels.dtype} of shape {voxels.shape}, not intensities; "
            "export it as a greyscale image"
        )
    # The extremes show any NaN or infinity, without an array the size of the image.
    if voxels.dtype.kind == "f" and not np.isfinite([voxels.min(), voxels.max()]).all():
        bad = ~np.isfinite(voxels)
        first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{path}: has NaN or infinity in {bad.sum()} of its voxels, first at {first}; "
            "replace them, for example with 0"
        )


def _spacing(path: Path, known: Mapping[str, float | None], ndim: int) -> Spacing | None:
    sizes = {axis: known.get(axis) for axis in "ZYX"[-ndim:]}
    if not any(sizes.values()):
        return None
    if missing := [axis.lower() for axis, size in sizes.items() if not size]:
        logger.warning(
            "%s: gives no spacing along %s, so 1 micrometre is assumed; "
            "a manifest can set spacing_%s",
            path,
            " and ".join(missing),
            missing[0],
        )
    return tuple(float(size or 1) for size in sizes.values())
