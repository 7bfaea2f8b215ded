"""How thick a sparse foreground is. Its voxels are given as indices into the flattened stack."""

import edt
import numpy as np
from numpy.typing import ArrayLike, NDArray

from neurolight.filters.curvature import Singles
from neurolight.filters.regions import mask_of


def depths(flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64]) -> Singles:
    """Each voxel's distance from the background, in voxels along x."""
    box, inside = crop(flat, shape, 1)
    return edt.edt(mask_of(inside, _shape_of(box)), anisotropy=tuple(aspect)).take(inside)


def thick_parts(
    flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64], radius: float
) -> NDArray[np.intp]:
    """The voxels that a ball of `radius` covers as it rolls about inside: the opening."""
    cores = flat[depths(flat, shape, aspect) > radius] if flat.size else flat
    if not cores.size:
        return cores
    box, inside = crop(cores, shape, np.ceil(radius / aspect).astype(np.intp))
    away = edt.edt(~mask_of(inside, _shape_of(box)), anisotropy=tuple(aspect))
    covered = np.argwhere(away <= radius) + [side.start for side in box]
    return np.ravel_multi_index(tuple(covered.T), shape)


def crop(
    flat: NDArray[np.intp], shape: tuple[int, ...], margin: ArrayLike
) -> tuple[tuple[slice, ...], NDArray[np.intp]]:
    """The box round some voxels, and their flat indices in it."""
    points = np.column_stack(np.unravel_index(flat, shape))
    low = np.maximum(points.min(axis=0) - margin, 0)
    high = np.minimum(points.max(axis=0) + margin + 1, shape)
    return tuple(map(slice, low, high)), np.ravel_multi_index(tuple((points - low).T), high - low)


def _shape_of(box: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)
