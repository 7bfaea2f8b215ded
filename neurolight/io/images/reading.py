"""Open an image of any format, and check what every format has in common."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurolight.arrays import Mask, Volume
from neurolight.errors import LocatedError
from neurolight.io.geometry import filled, unknown_axes
from neurolight.io.images.hyperstack import Hyperstack, SeveralChannels
from neurolight.io.images.image import Image, LazyImage
from neurolight.io.images.limits import check_fits
from neurolight.io.images.opening import as_input_errors, open_hyperstack
from neurolight.io.images.views import View
from neurolight.volumes.blocks import LazyVolume, Region, shape_of

log = logging.getLogger(__name__)


def read_image(
    path: Path | str,
    *,
    channel: int | Sequence[int] | None = None,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    invert: bool = False,
) -> Image:
    """Read a file or a folder of slices whole. An image of one slice is 2D.

    Args:
        path: The file or folder, or an image inside one, as "pair.h5/raw".
        channel: Which of several channels, from 0. Of a list, the first becomes `voxels`.
        axes: What the file's axes are, such as "ZCYX", where it says nothing or is wrong.
        spacing: Micrometres, (z, y, x) or (y, x), in place of the file's. None keeps the file's.
        invert: Turn dark neurites on a light ground into bright ones on a dark ground.
    """
    with open_image(path, channel=channel, axes=axes, spacing=spacing, invert=invert) as image:
        return image.read()


@contextmanager
def open_image(
    path: Path | str,
    *,
    channel: int | Sequence[int] | None = None,
    axes: str | None = None,
    spacing: Sequence[float | None] | None = None,
    invert: bool = False,
) -> Iterator[LazyImage]:
    """As `read_image`, but the voxels are read only as they are sliced.

    PNG, JPEG, BMP, .v3dpbd and compressed NRRD allow no such access, and are decoded whole.
    """
    sizes = () if spacing is None else tuple(spacing)
    if len(sizes) > 3 or not all(size is None or 0 < size < np.inf for size in sizes):
        raise LocatedError(path, f"the spacing is {sizes}; give 2 or 3 positive numbers")
    with open_hyperstack(Path(path)) as stack:
        named = stack.relabelled(axes) if axes else stack
        numbers: Sequence[int | None] = channel if isinstance(channel, Sequence) else [channel]
        channels = [_one_volume(named, number) for number in numbers or [None]]
        voxels, *others = map(_inverted, channels) if invert else channels
        given = {axis: size for axis, size in zip("XYZ", sizes[::-1], strict=False) if size}
        known = {**named.spacing, **given}
        if stack.spacing_note and "X" not in given:
            log.warning("%s: %s", path, stack.spacing_note)
        own = [known.get(axis) for axis in "ZYX"[-voxels.ndim :]]
        if any(own) and (missing := unknown_axes(own).lower()):
            log.warning(
                "%s: gives no spacing along %s, so nothing is measured in micrometres, and filters "
                "take that step as 1; give it with --spacing, or in a manifest as %s",
                *(stack.path, " and ".join(missing), " and ".join(f"spacing_{a}" for a in missing)),
            )
        yield LazyImage(
            voxels,
            filled(own),
            other_channels=tuple(others),
            assumed_axes=unknown_axes(own),
            placement=named.placement,
        )


def read_mask(path: Path | str, *, shape: Sequence[int] | None = None) -> Mask:
    """Read an image of 0 and one other value, such as 1 or 255.

    Args:
        path: The file or folder.
        shape: The shape that it must have, which also tells its slices from channels.
    """
    with open_hyperstack(Path(path)) as whole:
        stack = whole.squeezed()
        if shape is not None and stack.array.shape == tuple(shape) and stack.axes[1:] == "YX":
            stack = stack.relabelled("ZYX")
        try:
            voxels = _one_volume(stack, None)
        except SeveralChannels as error:
            raise LocatedError(
                path,
                "is a mask with colours or channels; save it as grey, "
                "with 0 for background and 1 or 255 for the rest",
            ) from error
        if shape is not None and voxels.shape != tuple(shape):
            raise LocatedError(
                path,
                f"the mask's shape is {voxels.shape} but its image's is {tuple(shape)}; "
                "they must be equal",
            )
        values = voxels[...]
    marked = values[mask := values != 0]
    if marked.size and marked.min() != marked.max():
        raise LocatedError(
            path,
            f"is not a mask, as it has several values other than 0, from {marked.min():g} to "
            f"{marked.max():g}; save it with 0 for background and 1 or 255 for the rest",
        )
    return mask


def _one_volume(stack: Hyperstack, channel: int | None) -> LazyVolume:
    path, (shape, dtype) = stack.path, (stack.array.shape, stack.array.dtype)
    if dtype.kind not in "buif" or 0 in shape:
        raise LocatedError(
            path, f"holds {dtype} of shape {shape}, not intensities; export it as a greyscale image"
        )
    with as_input_errors(path):
        view: View = stack.volume(channel)

    def read(region: Region) -> Volume:
        check_fits(path, shape_of(region), dtype.itemsize)
        with as_input_errors(path):
            block = view[region]
        _check_finite(path, block, region)
        return block

    return LazyVolume(view.shape, dtype, read, view.chunk)


def _inverted(volume: LazyVolume) -> LazyVolume:
    """Its maximum minus each voxel, in the same type. Finding the maximum takes one pass."""

    def read(region: Region) -> Volume:
        block = volume.read(region)
        if block.dtype.kind in "bi":  # a difference could overflow a signed type
            return ~block
        return (block.max() if block.size == volume.size else volume.max()) - block

    return replace(volume, read=read)


def _check_finite(path: Path, block: Volume, region: Region) -> None:
    # The extremes show any NaN or infinity, without an array the size of the image.
    if block.dtype.kind == "f" and not np.isfinite([block.min(), block.max()]).all():
        bad = ~np.isfinite(block)
        inside = np.unravel_index(bad.argmax(), bad.shape)
        first = tuple(int(at + side.start) for at, side in zip(inside, region, strict=True))
        raise LocatedError(
            path,
            f"has NaN or infinity in {bad.sum()} of its voxels, first at {first}; "
            "replace them, for example with 0",
        )
