"""Write an image in the format that its name asks for."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neurolight.arrays import Volume
from neurolight.atomic import writing
from neurolight.errors import InputError, LocatedError
from neurolight.io.formats import STREAMED, WRITTEN, check_image_suffix, module_for, suffix_of
from neurolight.io.geometry import filled, unknown_axes
from neurolight.io.images.image import Image, LazyImage
from neurolight.volumes.blocks import AnyVolume, LazyVolume, block_shape, regions


def write_image(path: Path | str, image: Image | LazyImage, *, overwrite: bool = False) -> None:
    """Write with axes, spacing and placement, as far as the format has them.

    A size that is only assumed is written as unknown. A mask becomes 0 and 255.
    TIFF, HDF5 and OME-Zarr are written a block at a time.
    """
    path, voxels = Path(path), _storable_volume(image.voxels)
    check_image_suffix(path)
    module, placement = module_for(path, WRITTEN), image.placement
    with writing(path, overwrite=overwrite) as draft, ExitStack() as files:
        if suffix_of(path, STREAMED):
            layout = voxels.shape, voxels.dtype, image.known_sizes
            copy_blocks(voxels, module.create(draft, *layout, files, placement=placement))
            return
        try:
            module.write(draft, voxels, image.known_sizes, placement)
        except InputError:
            raise
        except ValueError as error:
            raise LocatedError(
                path, f"{error}, not {image.voxels.dtype} of shape {voxels.shape}; write a .tif"
            ) from error


def write_result(path: Path, voxels: Volume, image: LazyImage, *, overwrite: bool = False) -> None:
    """Write what was computed from `image`, so that a viewer lays it over that image's file.

    Viewers of NIfTI and NRRD go by the header, which a spacing given by the user must not move.
    """
    placement, sizes = image.placement, image.known_sizes
    is_placed = suffix_of(path, WRITTEN) in (".nii", ".nii.gz", ".nrrd")
    if is_placed and placement and placement.oriented:
        for _, stated in placement.headers.values():
            own = tuple(stated.get(axis) for axis in "ZYX"[-voxels.ndim :])
            sizes = (None,) * voxels.ndim if all(own) else own
    result = Image(voxels, filled(sizes), assumed_axes=unknown_axes(sizes), placement=placement)
    write_image(path, result, overwrite=overwrite)


def copy_blocks(source: AnyVolume, target: Any) -> None:
    """Fill a chunked array, reading each piece of `source` and writing each chunk about once."""
    sides = zip(block_shape(source), target.chunks, strict=True)
    for region in regions(source.shape, [side + -side % chunk for side, chunk in sides]):
        target[region] = source[region]


def _storable_volume(voxels: AnyVolume) -> LazyVolume:
    if isinstance(voxels, np.ndarray):
        voxels = LazyVolume(voxels.shape, voxels.dtype, voxels.__getitem__)
    if voxels.dtype != bool:
        return voxels
    read = voxels.read
    return replace(voxels, dtype=np.dtype(np.uint8), read=lambda at: read(at) * np.uint8(255))
