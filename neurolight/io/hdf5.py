"""HDF5 files of one image, with the attributes that Fiji's HDF5 plugin and ilastik use."""

import json
from pathlib import Path

import h5py
import numpy as np

from neurolight.errors import InputError
from neurolight.io.hyperstack import Hyperstack, unnamed_axes
from neurolight.io.image import Image
from neurolight.io.units import micrometres


def read(path: Path) -> Hyperstack:
    """Read the file's one dataset of two or more dimensions, whatever its name."""
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        images = [name for name in names if getattr(file[name], "ndim", 0) >= 2]
        if len(images) != 1:
            found = f"several images ({', '.join(images[:5])})" if images else "no image"
            raise InputError(f"{path}: holds {found}; save one image as a file of its own")
        dataset = file[images[0]]
        sizes = np.ravel(dataset.attrs.get("element_size_um", []))
        spacing = {
            axis: micrometres(size, "um") for axis, size in zip("XYZ", sizes[::-1], strict=False)
        }
        return Hyperstack(path, dataset[()], _axes(dataset), spacing)


def write(path: Path, image: Image) -> None:
    """Write the dataset `image`, chunked and compressed."""
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset(
            "image", data=image.voxels, compression="gzip", compression_opts=1
        )
        for dimension, axis in zip(dataset.dims, image.axes, strict=True):
            dimension.label = axis.lower()
        if image.spacing is not None:
            dataset.attrs["element_size_um"] = image.spacing


def _axes(dataset: h5py.Dataset) -> str:
    labels = [dimension.label for dimension in dataset.dims]
    if "axistags" in dataset.attrs:
        labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    if len(labels) == dataset.ndim and {label.upper() for label in labels} <= set("TCZYX"):
        return "".join(labels).upper()
    return unnamed_axes(dataset.shape)
