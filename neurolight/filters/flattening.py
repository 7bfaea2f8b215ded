"""An image without its background, haze and hot pixels."""

import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Float32Array, Volume
from neurolight.filters.background import Background, median_and_spread
from neurolight.filters.curvature import smooth

_NEURITE_SCALE, _HAZE_SCALE = 2.0, 6.0
_CLIP_SIGMAS = 3.5


def flatten(stack: Volume, background: Background, aspect: NDArray[np.float64]) -> Float32Array:
    """The contrast of a (z, y, x) stack."""
    contrast = background.subtracted(stack, slice(None))
    cap_lone_peaks(contrast, 1)
    # What is left of the background's hills is a local mean, with the neurites clipped out of it.
    haze = smooth(contrast, _NEURITE_SCALE, aspect)
    offset, noise = median_and_spread(haze, background.imaged)
    if noise:
        haze -= offset
        haze.clip(-_CLIP_SIGMAS * noise, _CLIP_SIGMAS * noise, out=haze)
        contrast -= smooth(haze, _HAZE_SCALE, aspect)
    return contrast


@numba.njit(cache=True)
def cap_lone_peaks(stack: Float32Array, planes: int) -> None:
    """Lower each voxel to its brightest neighbour. On a neurite that is the next one along it.

    Args:
        planes: 1 counts the neighbours in the planes above and below, and 0 does not.
    """
    depth, height, width = stack.shape
    for z in range(depth):
        for y in range(1, height - 1):
            above, row, below = stack[z, y - 1], stack[z, y], stack[z, y + 1]
            for x in range(1, width - 1):
                if row[x] <= max(max(row[x - 1], row[x + 1]), max(above[x], below[x])):
                    continue
                value, cap = row[x], row[x - 1]
                row[x] = cap
                for k in range(max(z - planes, 0), min(z + planes + 1, depth)):
                    for j in range(y - 1, y + 2):
                        cap = max(cap, stack[k, j, x - 1], stack[k, j, x], stack[k, j, x + 1])
                row[x] = min(value, cap)
