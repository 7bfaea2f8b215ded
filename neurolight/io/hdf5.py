"""HDF5 files of one image, with the attributes that Fiji's HDF5 plugin and ilastik use."""

import json
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from neurolight.arrays import Spacing
from neurolight.errors import LocatedError
from neurolight.io.hyperstack import Hyperstack, SeveralImages, unnamed_axes
from neurolight.io.units import micrometres

_CHUNKS = {2: (512, 512), 3: (32, 128, 128)}


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read the file's one dataset of two or more dimensions, whatever its name."""
    file = files.enter_context(h5py.File(path, "r", locking=False))
    names: list[str] = []
    file.visit(names.append)
    images = {name: file[name].shape for name in names if getattr(file[name], "ndim", 0) >= 2}
    if not images:
        raise LocatedError(path, "holds no image; save one image as a file of its own")
    if len(images) > 1:
        listed = ", ".join(list(images)[:5])
        remedy = "save one image as a file of its own"
        raise SeveralImages(path, f"holds several images ({listed}); {remedy}", images)
    dataset = file[next(iter(images))]
    sizes = np.ravel(dataset.attrs.get("element_size_um", []))
    spacing = {
        axis: micrometres(size, "um") for axis, size in zip("XYZ", sizes[::-1], strict=False)
    }
    return Hyperstack.of(path, dataset, _axes(dataset), spacing)


def create(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    spacing: Spacing | None,
    files: ExitStack,
    *,
    in_place: bool = False,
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
    if spacing is not None:
        dataset.attrs["element_size_um"] = spacing
    return dataset


def reopen(path: Path, files: ExitStack) -> h5py.Dataset:
    """What `create` made, to go on writing."""
    return files.enter_context(h5py.File(path, "r+", locking=False, rdcc_nbytes=0))["image"]


def _axes(dataset: h5py.Dataset) -> str:
    labels = [dimension.label for dimension in dataset.dims]
    if "axistags" in dataset.attrs:
        labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    if len(labels) == dataset.ndim and {label.upper() for label in labels} <= set("TCZYX"):
        return "".join(labels).upper()
    return unnamed_axes(dataset.shape)


def linked_names(path: Path) -> list[str]:
    """The files behind a virtual dataset."""
    with ExitStack() as files:
        dataset = read(path, files).array.base
        return (
            [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
        )
