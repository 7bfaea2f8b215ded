"""Whether a mask's header lays it on its image's voxels, and the turn that does so."""

import logging
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io import Image, LazyImage
from neurolight.io.geometry import WorldPlacement
from neurolight.volumes.blocks import LazyVolume, Region

log = logging.getLogger(__name__)

_TOLERANCE = 0.51
"""Voxels. Tools differ in whether an origin is a voxel's centre or its corner."""


@dataclass(frozen=True)
class Turn:
    """For each of the image's axes, the mask's that runs along it, and whether backwards."""

    order: tuple[int, ...]
    flips: tuple[bool, ...]

    def __call__(self, volume: LazyVolume) -> LazyVolume:
        shape = tuple(volume.shape[axis] for axis in self.order)

        def read(region: Region) -> Volume:
            sides = {
                axis: slice(size - side.stop, size - side.start) if flip else side
                for axis, side, size, flip in zip(
                    self.order, region, shape, self.flips, strict=True
                )
            }
            return self.of_array(volume.read(tuple(sides[axis] for axis in range(len(shape)))))

        return LazyVolume(shape, volume.dtype, read)

    def of_array(self, voxels: Volume) -> Volume:
        flipped = tuple(np.flatnonzero(self.flips).tolist())
        return np.ascontiguousarray(np.flip(voxels.transpose(self.order), flipped))


def on_grid_of(
    path: Path, mask: Image | LazyImage, image_path: Path, image: Image | LazyImage
) -> Turn | None:
    """The turn that the two headers call for, or None if the mask is to be taken as it is stored.

    Raises if both say where they lie, and those are not the same voxels.
    """
    own, target, shape = mask.placement, image.placement, image.voxels.shape
    if own is None or target is None or mask.voxels.ndim != len(shape):
        return None
    # One tool may say millimetres where another, for the same numbers, says micrometres.
    fits = [_fit(one, target, mask.voxels.shape, shape) for one in (own, replace(own, unit=None))]
    turn, off = min(fits, key=lambda fit: fit[1])
    if turn is not None and off <= _TOLERANCE:
        if list(turn.order) == sorted(turn.order) and not any(turn.flips):
            return None
        log.warning(
            "%s: its affine and that of %s differ in orientation, so it is turned onto the image",
            *(path, image_path.name),
        )
        return turn
    if mask.voxels.shape != shape:
        return None
    axes = slice(len(shape))
    is_bare = own.is_default and any(
        np.allclose(own.sizes[axes], sizes, rtol=1e-3) for sizes in (1, target.sizes[axes])
    )
    if is_bare and target.is_default and (own.affine * target.affine >= 0).all():
        return None
    fault = f"its affine and that of {image_path.name} differ, by up to {off:.3g} voxels"
    if not is_bare and own.oriented == target.oriented and (own.oriented or not target.is_default):
        raise LocatedError(
            path,
            f"{fault}; resample it onto the image's grid, or, if only its header is wrong, "
            "save it with the image's origin, orientation and spacing",
        )
    log.warning(
        "%s: %s; as one of them seems to be only a default, it is laid on the image voxel by voxel",
        *(path, fault),
    )
    return None


def on_image_grid(path: Path, output: Image, image_path: Path, image: Image | LazyImage) -> Volume:
    """Another tool's output, reoriented onto the image. Raises if it lies elsewhere."""
    turn = on_grid_of(path, output, image_path, image)
    return output.voxels if turn is None else turn.of_array(output.voxels)


def _fit(
    own: WorldPlacement, target: WorldPlacement, own_shape: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Turn | None, float]:
    """The nearest turn, and how far from the headers' place it leaves the mask's corners."""
    ndim = len(shape)
    affine = own.voxels_in(target)[3 - ndim : 3, 3 - ndim :]
    corners = np.array(list(product(*((0, size - 1) for size in own_shape))))
    placed = corners @ affine[:, :-1].T + affine[:, -1]
    order = tuple(np.abs(affine[:, :-1]).argmax(axis=1).tolist())
    if len(set(order)) < ndim or tuple(own_shape[axis] for axis in order) != shape:
        return None, float(np.abs(placed - corners).max())
    flips = affine[range(ndim), order] < 0
    turned = np.where(flips, np.subtract(shape, 1) - corners[:, order], corners[:, order])
    return Turn(order, tuple(flips.tolist())), float(np.abs(placed - turned).max())
