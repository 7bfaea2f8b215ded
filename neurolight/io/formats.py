"""Choose a file's format by its name.

A format is a module with `read`, and perhaps `write`. One that can be written a block at a time
has `create` and `reopen`. An image format may have `linked_names`, and a tracing format
`read_spacing` and `read_grid`. It is imported when first used. To add one, list its suffixes here.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType

from neurolight.arrays import Spacing
from neurolight.errors import LocatedError
from neurolight.morphology.tree import Tree

MANIFEST_FILE = "manifest.csv"

_TIFF = {".tif": "tiff", ".tiff": "tiff"}
SLICES = _TIFF | dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "pictures")
STREAMED = {".h5": "hdf5", ".hdf5": "hdf5", ".zarr": "ome_zarr"}
WRITTEN = _TIFF | STREAMED | {".png": "pictures", ".nii": "nifti", ".nii.gz": "nifti"}
WRITTEN |= {".v3draw": "vaa3d"}
IMAGES = WRITTEN | SLICES | {".btf": "tiff", ".v3dpbd": "vaa3d"}
TRACINGS = {".swc": "swc", ".eswc": "swc", ".swc.txt": "swc", ".ndf": "neuronj", ".traces": "snt"}


def check_image_suffix(path: Path | str) -> None:
    """Raise if `write_image` knows no format by this name. Call it before long work."""
    if not suffix_of(path, WRITTEN):
        raise LocatedError(
            path, f"no image format is written by this name; end it in one of {', '.join(WRITTEN)}"
        )


def is_image(path: Path | str) -> bool:
    """Whether the name is that of an image that can be read. The file is not opened."""
    return bool(suffix_of(path, IMAGES))


def is_tracing(path: Path | str) -> bool:
    """Whether the name is that of a tracing. The file is not opened."""
    return bool(suffix_of(path, TRACINGS))


def read_tracing(path: Path | str) -> Tree:
    """Read a tracing, in the units of its file."""
    return module_for(path, TRACINGS).read(Path(path))


def read_tracing_spacing(path: Path | str) -> Spacing | None:
    """The micrometres in one unit of a tracing's coordinates, where the file says it."""
    read_spacing = getattr(module_for(path, TRACINGS), "read_spacing", None)
    return read_spacing and read_spacing(Path(path))


def read_tracing_grid(path: Path | str) -> Spacing | None:
    """The traced image's voxel in a tracing's units, for a format that records it."""
    read_grid = getattr(module_for(path, TRACINGS), "read_grid", None)
    return read_grid and read_grid(Path(path))


def read_tracing_in_voxels(path: Path | str) -> Tree:
    """As `read_tracing`, but a calibrated file that records its image's voxel is scaled by it."""
    tree, grid = read_tracing(path), read_tracing_grid(path)
    return tree if grid is None else tree.scaled([1 / size for size in grid])


def companions(path: Path) -> list[Path]:
    """The other files that an image's file takes voxels from."""
    if not (path.is_file() and is_image(path)):
        return []
    try:
        names: list[str] = getattr(module_for(path, IMAGES), "linked_names", lambda _: [])(path)
    except Exception:  # reading it will say what is wrong
        return []
    files = {path.parent / name for name in names} - {path}
    return sorted(file for file in files if file.is_file())


def bare_name(path: Path) -> str:
    """The name without the suffixes of our formats, as `cell` for cell.v3dpbd.swc."""
    name = path.name
    while (suffix := suffix_of(name, TRACINGS | IMAGES | {".ome": ""})) and name.lower() != suffix:
        name = name[: -len(suffix)]
    return name


def suffix_of(path: Path | str, formats: Mapping[str, str]) -> str | None:
    return next((suffix for suffix in formats if Path(path).name.lower().endswith(suffix)), None)


def module_for(path: Path | str, formats: Mapping[str, str]) -> ModuleType:
    if suffix := suffix_of(path, formats):
        return import_module(f"neurolight.io.{formats[suffix]}")
    kind = "a tracing" if formats is TRACINGS else "an image"
    raise LocatedError(
        path, f"is not named as {kind} that can be read; use one of {', '.join(formats)}"
    )
