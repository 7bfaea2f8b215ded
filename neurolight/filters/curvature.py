"""Gaussian smoothing, the Hessian's eigenvalues, and Frangi's measure of a tube (1998).

Stacks are (z, y, x). `aspect` holds a voxel's sides, and `scale` a Gaussian's standard deviation,
both in units of the side along x.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Float32Array

_TRUNCATE = 3.5


def smooth(stack: Float32Array, scale: float, aspect: NDArray[np.float64]) -> Float32Array:
    """Blur as if the stack lay among zeros, which keeps the noise at its faces from rising."""
    smoothed = np.zeros(stack.shape, np.float32)
    kz, ky, kx = _kernels(stack.shape, scale, aspect)
    _convolve(np.ascontiguousarray(stack), kz, ky, kx, smoothed)
    return smoothed


def noise_gain(shape: tuple[int, ...], scale: float, aspect: NDArray[np.float64]) -> float:
    """The share of white noise's standard deviation that is left after `smooth`."""
    return math.prod(float(np.linalg.norm(kernel)) for kernel in _kernels(shape, scale, aspect))


def reach(scale: float, aspect: NDArray[np.float64]) -> NDArray[np.intp]:
    """How many voxels away, along each axis, the Hessian at this scale still sees."""
    return (_TRUNCATE * scale / aspect + 0.5).astype(np.intp) + 1


def eigenvalues(
    smoothed: Float32Array, flat: NDArray[np.intp], scale: float, aspect: NDArray[np.float64]
) -> Float32Array:
    """The Hessian's eigenvalues times scale squared at some voxels, (N, 3), by rising magnitude.

    A single plane's first eigenvalue is 0.
    """
    return _eigenvalues(smoothed, flat, *(scale / aspect))


def tubeness(values: Float32Array, *, planar: bool, alpha: float, beta: float) -> Float32Array:
    """Frangi's two factors of shape: near 1 in a bright tube, near 0 in a plate or a blob."""
    along, across, steepest = values.T
    if planar:
        along, across = across, steepest
    with np.errstate(divide="ignore", invalid="ignore"):
        not_blob = np.exp(-(along / across) * (along / steepest) / (2 * beta**2))
        not_plate = 1 if planar else -np.expm1(-((across / steepest) ** 2) / (2 * alpha**2))
        return np.where((across < 0) & (steepest < 0), not_blob * not_plate, 0)


def _kernels(
    shape: tuple[int, ...], scale: float, aspect: NDArray[np.float64]
) -> list[Float32Array]:
    return [_gaussian(sigma) for sigma in np.where(np.greater(shape, 1), scale / aspect, 0)]


def _gaussian(sigma: float) -> Float32Array:
    radius = int(_TRUNCATE * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@numba.njit(cache=True, fastmath=True)
def _add_rows(
    total: Float32Array, values: Float32Array, start: int, step: int, weights: Float32Array
) -> None:
    """Add the weighted rows that begin `step` apart in `values`. Four at once spare most stores."""
    n, whole = len(total), len(weights) // 4 * 4
    for k in range(0, whole, 4):
        first = start + k * step
        a, b = values[first:], values[first + step :]
        c, d = values[first + 2 * step :], values[first + 3 * step :]
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for x in range(n):
            total[x] += wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
    for k in range(whole, len(weights)):
        row, weight = values[start + k * step :], weights[k]
        for x in range(n):
            total[x] += weight * row[x]


@numba.njit(cache=True)
def _convolve(
    stack: Float32Array, kz: Float32Array, ky: Float32Array, kx: Float32Array, out: Float32Array
) -> None:
    depth, height, width = stack.shape
    rz, ry, rx = len(kz) // 2, len(ky) // 2, len(kx) // 2
    voxels, area = stack.ravel(), height * width
    plane, row = np.zeros(area + 2 * ry * width, np.float32), np.zeros(width + 2 * rx, np.float32)
    for z in range(depth):
        low, high = max(z - rz, 0), min(z + rz + 1, depth)
        weights = kz[low - z + rz : high - z + rz]
        plane[:] = 0
        for y in range(height):
            line = plane[(y + ry) * width : (y + ry + 1) * width]
            _add_rows(line, voxels, low * area + y * width, area, weights)
        for y in range(height):
            row[:] = 0
            _add_rows(row[rx : rx + width], plane, y * width, width, ky)
            _add_rows(out[z, y], row, 0, 1, kx)


@numba.njit(cache=True)
def _eigenvalues(
    f: Float32Array, flat: NDArray[np.intp], sz: float, sy: float, sx: float
) -> Float32Array:
    depth, height, width = f.shape
    values = np.empty((len(flat), 3), np.float32)
    for n, index in enumerate(flat):
        z, y, x = index // (height * width), index // width % height, index % width
        z0, y0, x0 = max(z - 1, 0), max(y - 1, 0), max(x - 1, 0)
        z1, y1, x1 = min(z + 1, depth - 1), min(y + 1, height - 1), min(x + 1, width - 1)
        twice = 2.0 * f[z, y, x]
        a, b, c = _roots(
            (f[z0, y, x] - twice + f[z1, y, x]) * sz * sz,
            (f[z, y0, x] - twice + f[z, y1, x]) * sy * sy,
            (f[z, y, x0] - twice + f[z, y, x1]) * sx * sx,
            ((f[z1, y1, x] - f[z0, y1, x]) - (f[z1, y0, x] - f[z0, y0, x])) * sz * sy / 4,
            ((f[z1, y, x1] - f[z0, y, x1]) - (f[z1, y, x0] - f[z0, y, x0])) * sz * sx / 4,
            ((f[z, y1, x1] - f[z, y0, x1]) - (f[z, y1, x0] - f[z, y0, x0])) * sy * sx / 4,
        )
        if abs(a) > abs(b):
            a, b = b, a
        if abs(b) > abs(c):
            b, c = c, b
        if abs(a) > abs(b):
            a, b = b, a
        values[n, 0], values[n, 1], values[n, 2] = a, b, c
    return values


@numba.njit(cache=True)
def _roots(
    zz: float, yy: float, xx: float, zy: float, zx: float, yx: float
) -> tuple[float, float, float]:
    """A symmetric matrix's eigenvalues, by the trigonometric solution of its cubic (Smith 1961)."""
    mean = (zz + yy + xx) / 3
    zz, yy, xx = zz - mean, yy - mean, xx - mean
    spread = math.sqrt((zz * zz + yy * yy + xx * xx + 2 * (zy * zy + zx * zx + yx * yx)) / 6)
    if spread**3 == 0:
        return mean, mean, mean
    determinant = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    angle = math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3
    high, low = 2 * spread * math.cos(angle), 2 * spread * math.cos(angle + 2 * math.pi / 3)
    return mean + low, mean - low - high, mean + high
