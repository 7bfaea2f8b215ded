"""A neurite's radius as its half width at half maximum."""

import numba
import numpy as np

from neurolight.arrays import Floats, Indices
from neurolight.morphology.tracing.foreground import OFFSETS, Foreground, Neighbours

# The eight rays within a slice. Ray k is opposite to ray 7 - k.
_RAYS = np.flatnonzero(OFFSETS[:, 0] == 0)


def measure_radii(foreground: Foreground, voxels: Indices) -> Floats:
    """Half the shortest of four chords through each of `voxels`, in voxels along x.

    A microscope smears along z, so only the width in the plane is the neurite's own.
    """
    steps = foreground.steps[_RAYS]
    lengths = _ray_lengths(foreground.neighbours, foreground.contrast, voxels, _RAYS, steps)
    chords = lengths + lengths[:, ::-1]
    # A chord that runs on into a brighter neighbour is not all this neurite's.
    return np.minimum(chords.min(axis=1) / 2, lengths.min(axis=1) + 1)


@numba.njit(cache=True)
def _ray_lengths(
    neighbours: Neighbours, contrast: Floats, voxels: Indices, rays: Indices, steps: Floats
) -> Floats:
    """The way along each ray until the contrast has fallen by half, (M, 8).

    The rays advance together, and stop once they are too long to decide the radius. Otherwise
    each node of a straight neurite would follow it to its end.
    """
    lengths = np.zeros((len(voxels), len(rays)))
    fronts = np.empty(len(rays), np.int64)
    for node in range(len(voxels)):
        half = contrast[voxels[node]] / 2
        enough = np.inf
        fronts[:] = voxels[node]
        while fronts.max() >= 0:
            for ray in range(len(rays)):
                inner = fronts[ray]
                if inner < 0:
                    continue
                outer = neighbours[inner, rays[ray]]
                beyond = contrast[outer] if outer >= 0 else 0.0
                if beyond > half:
                    lengths[node, ray] += steps[ray]
                    fronts[ray] = np.int64(outer) if lengths[node, ray] < enough else -1
                else:
                    share = (contrast[inner] - half) / (contrast[inner] - beyond)
                    lengths[node, ray] += share * steps[ray]
                    fronts[ray] = -1
                    enough = min(enough, 2 * (lengths[node, ray] + 1))
    return lengths
