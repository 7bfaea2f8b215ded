"""Balls of dye, as a microscope's blur shows them."""

import math

import numba
import numpy as np

from neurolight.arrays import Float32Array, Floats, Points


class Canvas:
    """A volume in which each voxel keeps the brightest of the balls painted over it.

    Args:
        spacing: A voxel's sides, (3,). All lengths are in micrometres, as (z, y, x).
        blur: The standard deviations of the blur, (3,).
    """

    def __init__(self, shape: tuple[int, ...], spacing: Floats, blur: Floats) -> None:
        self.voxels: Float32Array = np.zeros(shape, np.float32)
        self._spacing = spacing
        # A voxel gathers light over its whole size, so a ball between two planes is not lost.
        self._variances = blur * blur + spacing * spacing / 12

    def paint(self, centres: Points, radii: Floats, peaks: Floats) -> None:
        _paint(self.voxels, self._spacing, self._variances, centres, radii, peaks)


@numba.njit(cache=True)
def _paint(
    voxels: Float32Array,
    spacing: Floats,
    variances: Floats,
    centres: Points,
    radii: Floats,
    peaks: Floats,
) -> None:
    """A ball that is smaller than the blur looks like a bell, and a large one has a flat top."""
    for ball in range(len(centres)):
        centre, squared = centres[ball], radii[ball] * radii[ball]
        flat = squared / (squared + 12 * variances[2])
        widths = np.sqrt(2 * (variances + squared / 3))
        reach = widths * (2.9 - 1.2 * flat)
        low = np.maximum(np.ceil((centre - reach) / spacing), 0).astype(np.int64)
        high = np.floor((centre + reach) / spacing).astype(np.int64) + 1
        for z in range(low[0], min(high[0], voxels.shape[0])):
            dz = (z * spacing[0] - centre[0]) / widths[0]
            for y in range(low[1], min(high[1], voxels.shape[1])):
                dy = (y * spacing[1] - centre[1]) / widths[1]
                for x in range(low[2], min(high[2], voxels.shape[2])):
                    dx = (x * spacing[2] - centre[2]) / widths[2]
                    value = peaks[ball] * _profile(dz * dz + dy * dy + dx * dx, flat)
                    voxels[z, y, x] = max(voxels[z, y, x], np.float32(value))


@numba.njit(cache=True)
def _profile(distance: float, flat: float) -> float:
    """About exp(-distance) if `flat` is 0, but it reaches zero."""
    exponent = distance * (1 - flat + flat * distance * distance * math.sqrt(distance) / 6)
    value = max(1 - exponent / 16, 0.0)
    for _ in range(4):
        value *= value
    return value
