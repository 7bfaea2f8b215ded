"""HDF5, with the attributes of Fiji's HDF5 plugin and ilastik, and BigDataViewer's layout."""

import json
import re
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from neurolight.errors import LocatedError
from neurolight.io.formats import needs_extra
from neurolight.io.geometry import Sizes, WorldPlacement, micrometres, unless_default
from neurolight.io.images.containers import choose, split_member
from neurolight.io.images.hyperstack import Hyperstack, unnamed_axes
from neurolight.io.images.limits import check_chunks
from neurolight.io.images.views import Parts

HAS_MEMBERS = True

_CHUNKS = {2: (512, 512), 3: (32, 128, 128)}
_PARTIAL_SIZES = "known_size_um"
"""Takes the place of `element_size_um`, which other tools believe, if a size is unknown (NaN)."""
_VIEW = re.compile(r"/t\d{5,}/s(\d{2,})/(\d+)/cells")
"""BigDataViewer's name for one time point of one setup at one level."""


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the dataset that the path names, or the file's one image, whatever its name."""
    file, name = _open(path, files)
    dataset = file[name]
    prepare_reading(path, dataset)
    if (view := _VIEW.fullmatch(f"/{name}")) and f"s{view[1]}/resolutions" in file:
        return _read_view(path, dataset, file[f"s{view[1]}"], int(view[2]))
    sizes = np.ravel(dataset.attrs.get("element_size_um", dataset.attrs.get(_PARTIAL_SIZES, [])))
    spacing = {
        axis: micrometres(size, "um") for axis, size in zip("XYZ", sizes[::-1], strict=False)
    }
    placement = WorldPlacement.from_json(dataset.attrs.get("placement"))
    return Hyperstack.of(path, dataset, _axes(dataset), spacing, placement=placement)


def linked_names(path: Path) -> list[str]:
    """The files behind a virtual dataset or a link, and BigDataViewer's XML."""
    with ExitStack() as files:
        file, name = _open(path, files)
        dataset = file[name]
        names = [part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
        if dataset.file != file:
            names.append(str(Path(dataset.file.filename).absolute()))
        if _VIEW.fullmatch(f"/{name}"):
            names.append(Path(file.filename).with_suffix(".xml").name)
        return names


def prepare_reading(path: Path, dataset: h5py.Dataset) -> None:
    """Check its chunks, and import hdf5plugin if they need a codec that HDF5 lacks, as LZ4."""
    if dataset.chunks:
        check_chunks(path, dataset, least_voxels=2**8, stored_bytes=dataset.id.get_storage_size)
    properties = dataset.id.get_create_plist()
    codes = [properties.get_filter(n)[0] for n in range(properties.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, codes)):
        try:
            import_module("hdf5plugin")
        except ModuleNotFoundError:
            raise needs_extra(path, "hdf5plugin") from None


def create(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    sizes: Sizes | None,
    files: ExitStack,
    *,
    in_place: bool = False,
    placement: WorldPlacement | None = None,
) -> h5py.Dataset:
    """Make the dataset `image`, chunked and compressed.

    Args:
        in_place: Give each chunk its place now, uncompressed. Writing then never touches the
            file's structure, which a kill could leave broken.
    """
    file = files.enter_context(h5py.File(path, "w", locking=False, rdcc_nbytes=0))
    storage = {"compression": "gzip", "compression_opts": 1}
    if in_place:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        storage = {"dcpl": properties, "fill_time": "never"}
    chunks = tuple(map(min, _CHUNKS[len(shape)], shape))
    dataset = file.create_dataset("image", shape, dtype, chunks=chunks, **storage)
    for dimension, axis in zip(dataset.dims, "zyx"[-len(shape) :], strict=True):
        dimension.label = axis
    if sizes and any(sizes):
        dataset.attrs["element_size_um" if all(sizes) else _PARTIAL_SIZES] = np.array(sizes, float)
    if placement is not None:
        dataset.attrs["placement"] = placement.with_spacing(sizes).to_json()
    return dataset


def reopen(path: Path, files: ExitStack) -> h5py.Dataset:
    """What `create` made, to go on writing."""
    return files.enter_context(h5py.File(path, "r+", locking=False, rdcc_nbytes=0))["image"]


def _open(path: Path, files: ExitStack) -> tuple[h5py.File, str]:
    """The file, and the name of the dataset that is meant."""
    stored, member = split_member(path)
    file = files.enter_context(h5py.File(stored, "r", locking=False))
    if member and isinstance(named := file.get(member), h5py.Dataset):
        if named.ndim < 2:
            raise LocatedError(path, f"has the shape {named.shape}; name an image's dataset")
        return file, member
    return file, choose(path, _images(file))


def _images(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The images' shapes by name. Tables, such as of points, count only if there is no image."""
    names: list[str] = []
    file.visit(names.append)
    if not any(getattr(file[name], "ndim", 0) > 2 for name in names):
        # A file that BigDataViewer split into partitions has only links to them.
        setups = [f"{t}/{s}" for t in file if re.fullmatch(r"t\d{5,}", t) for s in file[t]]
        names += [cells for setup in setups if (cells := f"{setup}/0/cells") in file]
    arrays = {name: file[name] for name in names if getattr(file[name], "ndim", 0) >= 2}
    images = {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "buif"
        and sorted(array.shape)[-2] > 4
        and not ((view := _VIEW.fullmatch(f"/{name}")) and int(view[2]))
    }
    return {name: array.shape for name, array in (images or arrays).items()}


def _axes(dataset: h5py.Dataset) -> str:
    labels = [dimension.label for dimension in dataset.dims]
    if "axistags" in dataset.attrs:
        labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    if len(labels) == dataset.ndim and {label.upper() for label in labels} <= set("TCZYX"):
        return "".join(labels).upper()
    return unnamed_axes(dataset.shape)


def _read_view(path: Path, cells: h5py.Dataset, setup: h5py.Group, level: int) -> Hyperstack:
    """BigDataViewer stores uint16 as int16, and the spacing in an XML file of the same name."""
    is_unsigned = cells.dtype.name == "int16" and "'int16'" not in repr(setup.attrs.get("dataType"))
    voxels = Parts(cells.shape, np.dtype(np.uint16) if is_unsigned else cells.dtype, {(): cells})
    spacing = {}
    with suppress(FileNotFoundError):
        described = ElementTree.parse(split_member(path)[0].with_suffix(".xml"))
        for one in described.iterfind(".//ViewSetup"):
            if int(one.findtext("id", "-1")) == int(setup.name.removeprefix("/s")):
                sizes, unit = one.findtext("voxelSize/size", ""), one.findtext("voxelSize/unit")
                finest = dict(zip("XYZ", map(float, sizes.split()), strict=False))
                sides = zip(unless_default(finest), setup["resolutions"][level], strict=False)
                spacing = {a: micrometres(finest[a] * step, unit) for a, step in sides}
    return Hyperstack.of(path, voxels, "ZYX", spacing)
