"""A neurite's radius as its half width at half maximum."""

import numba
import numpy as np

from neurolight.morphology.tracing.foreground import (
    OFFSETS,
    Floats,
    Foreground,
    Indices,
    Neighbours,
)

# In the order of OFFSETS, these four and their reverses are the eight rays within a slice.
_RAYS = np.flatnonzero(OFFSETS[:, 0] == 0)


def measure_radii(foreground: Foreground, voxels: Indices) -> Floats:
    """Half the shortest of four chords through each of `voxels`, in voxels along x.

    A microscope smears along z, so only the width in the plane is the neurite's own.
    """
    lengths = _ray_lengths(foreground.neighbours, foreground.contrast, voxels, _RAYS)
    lengths *= foreground.steps[_RAYS]
    chords = lengths + lengths[:, ::-1]
    # A chord that runs on into a brighter neighbour is not all this neurite's.
    return np.minimum(chords.min(axis=1) / 2, lengths.min(axis=1) + 1)


@numba.njit(cache=True)
def _ray_lengths(
    neighbours: Neighbours, contrast: Floats, voxels: Indices, rays: Indices
) -> Floats:
    """The steps along each ray until the contrast has fallen by half, (M, 8)."""
    lengths = np.zeros((len(voxels), len(rays)))
    for node in range(len(voxels)):
        half = contrast[voxels[node]] / 2
        for ray in range(len(rays)):
            inner, outer = voxels[node], neighbours[voxels[node], rays[ray]]
            while outer >= 0 and contrast[outer] > half:
                lengths[node, ray] += 1
                inner, outer = outer, neighbours[outer, rays[ray]]
            beyond = contrast[outer] if outer >= 0 else 0.0
            lengths[node, ray] += (contrast[inner] - half) / (contrast[inner] - beyond)
    return lengths
