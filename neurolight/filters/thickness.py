"""How thick a sparse foreground is. Its voxels are given as indices into the flattened stack."""

import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Float32Array


def depths(
    flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64], most: float
) -> Float32Array:
    """Each voxel's distance from the background, in voxels along x, up to `most`."""
    squares = np.full(len(flat), most**2, np.float32)
    return np.sqrt(_spread(squares, flat, shape, aspect, 0.0))


def thick_parts(
    flat: NDArray[np.intp], shape: tuple[int, ...], aspect: NDArray[np.float64], radius: float
) -> NDArray[np.intp]:
    """The voxels that a ball of `radius` covers as it rolls about inside: the opening."""
    is_core = depths(flat, shape, aspect, radius + 1) > radius
    start = -(radius**2) - 1
    return flat[_spread((is_core * start).astype(np.float32), flat, shape, aspect, start) <= -1]


def _spread(
    values: Float32Array,
    flat: NDArray[np.intp],
    shape: tuple[int, ...],
    aspect: NDArray[np.float64],
    least: float,
) -> Float32Array:
    """For each voxel, the least sum of another's value and their squared distance.

    The background's value is 0, and none is under `least`. This is the distance transform, axis
    by axis, but its work follows the foreground and not the box.
    """
    field, stride = np.zeros(np.prod(shape), np.float32), 1
    for length, side in zip(shape[::-1], aspect[::-1], strict=True):
        field[flat] = values
        values, stride = _along(field, flat, stride, length, side, least), stride * length
    return values


@numba.njit(cache=True)
def _along(
    field: Float32Array, flat: NDArray[np.intp], stride: int, length: int, side: float, least: float
) -> Float32Array:
    found = field[flat]
    for n, index in enumerate(flat):
        place = index // stride % length
        for step in range(1, length):
            square = (step * side) ** 2
            if square + least >= found[n]:
                break
            if place >= step:
                found[n] = min(found[n], field[index - step * stride] + square)
            if place + step < length:
                found[n] = min(found[n], field[index + step * stride] + square)
    return found
