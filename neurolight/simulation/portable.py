"""Random numbers and mathematics that give the same bits on every machine.

NumPy's distributions may change with its version, and `exp`, `log`, powers, sums and matrix
products round differently on different processors. The simulator therefore uses only what is here,
and + - * / and square roots, which IEEE 754 defines exactly. Numba does not fuse or reorder them.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numba
import numpy as np
from scipy.special import ndtri

from neurolight.arrays import Float32Array, Floats

Range: TypeAlias = tuple[float, float]
"""The least and the greatest value. Draws are spread evenly over its logarithm."""

_FEW_PHOTONS = 20.0
"""Below this, shot noise is drawn exactly. Above it, a normal with Poisson's skew is as good."""


class Random:
    """Draws from PCG64's raw stream, which NumPy promises not to change."""

    def __init__(self, *seed: int) -> None:
        self._bits = np.random.PCG64(list(seed))

    def spawn(self) -> "Random":
        """A stream of its own, so that more draws from it change nothing else."""
        return Random(self._bits.random_raw())

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * (self._bits.random_raw() >> 11) / (1 << 53)

    def within(self, limits: Range) -> float:
        low, high = limits
        return low * exp(self.uniform() * log(high / low))

    def chance(self, probability: float) -> bool:
        return self.uniform() < probability

    def integer(self, stop: int) -> int:
        return int(self.uniform() * stop)

    def count(self, mean: float) -> int:
        """From none to twice the mean."""
        return int(self.uniform(0, 2 * mean) + self.uniform())

    def uniforms(self, *shape: int) -> Floats:
        return (self._bits.random_raw(shape) >> np.uint64(11)) / (1 << 53)

    def normals(self, *shape: int) -> Float32Array:
        size = math.prod(shape)
        words = self._bits.random_raw(size // 4 + 1).astype("<u8", copy=False).view("<u2")
        return _normal_quantiles()[words[:size]].reshape(shape)

    def poisson(self, means: Float32Array) -> Float32Array:
        flat = means.ravel()
        normal = self.normals(len(flat))
        counts = np.rint(flat + np.sqrt(flat) * normal + (normal * normal - 1) / 6)
        few = np.flatnonzero(flat < _FEW_PHOTONS)
        counts[few] = _poisson_quantiles(flat[few].astype(np.float64), self.uniforms(len(few)))
        return np.maximum(counts, 0).reshape(means.shape)

    def field(self, shape: Sequence[int], sigmas: Floats) -> Float32Array:
        """Smooth noise with a variance near 1, whose grain is `sigmas` voxels along each axis."""
        steps = np.maximum(sigmas // 1.5, 1).astype(np.int64)
        coarse = (np.array(shape) - 1) // steps + 1 + (steps > 1)
        margins = np.ceil(2 * sigmas / steps).astype(np.int64) * (np.array(shape) > 1)
        noise = blur(self.normals(*(coarse + 2 * margins).tolist()), sigmas / steps)
        noise = noise[tuple(map(slice, margins, margins + coarse))] / _spread(noise.ravel())
        for axis in reversed(range(3)):
            if steps[axis] > 1:
                before, beyond = np.divmod(np.arange(shape[axis]), steps[axis])
                share = (beyond / steps[axis]).astype(np.float32).reshape(-1, *[1] * (2 - axis))
                noise = noise.take(before, axis) + share * np.diff(noise, axis=axis).take(
                    before, axis
                )
        return noise


@numba.njit(cache=True)
def exp(x: float) -> float:
    """Right to about six digits."""
    small = x / 256
    power = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small / 24)))
    for _ in range(8):
        power *= power
    return power


def log(x: float) -> float:
    """Right to about six digits."""
    for _ in range(12):
        x = math.sqrt(x)
    return (x - 1) / (x + 1) * (1 << 13)


def blur(volume: Float32Array, sigmas: Floats) -> Float32Array:
    """Smooth (z, y, x), which is dark outside, with a bell whose tails are exponential."""
    result = volume.copy()
    for axis, sigma in enumerate(sigmas.tolist()):
        if sigma > 0 and volume.shape[axis] > 1:
            # Four passes of a first-order recursion, each with a quarter of the variance.
            variance = sigma * sigma / 4
            kept = np.float32(1 + (1 - math.sqrt(1 + 4 * variance)) / (2 * variance))
            if axis == 2:
                turned = np.ascontiguousarray(result.swapaxes(1, 2))
                _recurse(turned, kept)
                result = np.ascontiguousarray(turned.swapaxes(1, 2))
            else:
                _recurse(result.reshape(1, len(result), -1) if axis == 0 else result, kept)
    return result


@numba.njit(cache=True)
def _recurse(volume: Float32Array, kept: np.float32) -> None:
    """In place along the middle axis, twice each way."""
    taken, last = np.float32(1) - kept, volume.shape[1] - 1
    for plane in volume:
        for turn in range(4):
            before = np.zeros(volume.shape[2], np.float32)
            for step in range(last + 1):
                row = plane[last - step if turn % 2 else step]
                for at in range(len(row)):
                    row[at] = before[at] = taken * row[at] + kept * before[at]


@numba.njit(cache=True)
def _spread(values: Float32Array) -> float:
    squares = 0.0
    for value in values:
        squares += value * value
    return math.sqrt(squares / len(values))


@numba.njit(cache=True)
def _poisson_quantiles(means: Floats, ranks: Floats) -> Floats:
    counts = np.zeros(len(means))
    for at in range(len(means)):
        term = below = exp(-means[at])
        while below < ranks[at] and (term > 1e-7 or counts[at] < means[at]):
            counts[at] += 1
            term *= means[at] / counts[at]
            below += term
    return counts


@cache
def _normal_quantiles() -> Float32Array:
    # Rounding hides the last bits, in which builds of SciPy differ.
    return (np.rint(ndtri((np.arange(65536) + 0.5) / 65536) * 4096) / 4096).astype(np.float32)
