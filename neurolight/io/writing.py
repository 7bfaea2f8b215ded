"""Write an image in the format that its name asks for."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from neurolight.arrays import Volume
from neurolight.atomic import writing
from neurolight.errors import LocatedError
from neurolight.io.formats import STREAMED, WRITTEN, check_image_suffix, module_for, suffix_of
from neurolight.io.image import Image, LazyImage
from neurolight.volumes.blocks import AnyVolume, block_shape, regions


def write_image(path: Path | str, image: Image | LazyImage, *, overwrite: bool = False) -> None:
    """Write with axes and spacing, as far as the format has them. A mask becomes 0 and 255.

    HDF5 and OME-Zarr are written a block at a time.
    """
    path, voxels = Path(path), image.voxels
    check_image_suffix(path)
    module = module_for(path, WRITTEN)
    with writing(path, overwrite=overwrite) as draft:
        if not suffix_of(path, STREAMED):
            whole = Image(_storable(voxels[...]), image.spacing, placement=image.placement)
            try:
                return module.write(draft, whole)
            except ValueError as error:
                raise LocatedError(
                    path, f"{error}, not {voxels.dtype} of shape {voxels.shape}; write a .tif"
                ) from error
        dtype = np.dtype(np.uint8) if voxels.dtype == bool else voxels.dtype
        with ExitStack() as files:
            copy_blocks(voxels, module.create(draft, voxels.shape, dtype, image.spacing, files))
    return None


def copy_blocks(source: AnyVolume, target: Any) -> None:
    """Fill a chunked array, reading each piece of `source` and writing each chunk about once."""
    sides = zip(block_shape(source), target.chunks, strict=True)
    for region in regions(source.shape, [side + -side % chunk for side, chunk in sides]):
        target[region] = _storable(source[region])


def _storable(voxels: Volume) -> Volume:
    return voxels * np.uint8(255) if voxels.dtype == bool else voxels
