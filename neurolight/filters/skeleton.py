"""Directional thinning (Lee, Kashyap and Chu 1994) on the sparse foreground.

scikit-image's 3D version erases many bars of even width altogether. Here a voxel is tested
again in full at the moment of its removal, so no component, loop or end can vanish.
"""

import numba
import numpy as np

from neurolight.arrays import Indices, Mask
from neurolight.filters.foreground import FACES, OFFSETS, Foreground, Neighbours

# Sets of neighbours are 26 bits, in the order of OFFSETS, where 25 - k is opposite to k.
_BITS = 1 << np.arange(26)
_APART = np.abs(OFFSETS[:, None] - OFFSETS)
_TOUCHING = (_APART.max(axis=2) == 1) @ _BITS
_SHARING_A_FACE = (_APART.sum(axis=2) == 1) @ _BITS
_FACE_BITS = int(_BITS[FACES].sum())
_NOT_CORNERS = int((np.abs(OFFSETS).sum(axis=1) < 3) @ _BITS)


def skeletonise(foreground: Foreground) -> Mask:
    """What is left when the foreground is peeled down to curves, keeping its topology."""
    opposite_pairs = np.take(FACES, [1, 4, 2, 3, 0, 5])
    faces = opposite_pairs if foreground.shape[0] > 1 else opposite_pairs[:4]
    # In raster order a ribbon would unravel from its end; voxels of one parity never touch.
    by_parity = np.argsort(foreground.voxels % 2 @ (4, 2, 1), kind="stable")
    return _thin(foreground.neighbours, faces, by_parity)


@numba.njit(cache=True)
def _thin(neighbours: Neighbours, faces: Indices, order: Indices) -> Mask:
    count = len(neighbours)
    around = np.zeros(count, np.int64)
    for voxel in range(count):
        for k in range(26):
            if neighbours[voxel, k] >= 0:
                around[voxel] |= 1 << k
    kept = np.ones(count, np.bool_)
    # A voxel that had to stay is not asked again until a neighbour goes.
    settled = np.zeros(count, np.bool_)
    border = np.empty(count, np.int64)
    peeled = True
    while peeled:
        peeled = False
        for face in faces:
            found = 0
            for voxel in order:
                if kept[voxel] and not settled[voxel] and not around[voxel] >> face & 1:
                    settled[voxel] = not _is_removable(around[voxel])
                    if not settled[voxel]:
                        border[found] = voxel
                        found += 1
            for voxel in border[:found]:
                if _is_removable(around[voxel]):
                    kept[voxel], peeled = False, True
                    for k in range(26):
                        other = neighbours[voxel, k]
                        if other >= 0:
                            around[other] &= ~(1 << (25 - k))
                            settled[other] = False
    return kept


@numba.njit(cache=True)
def _is_removable(around: int) -> bool:
    """Whether a voxel with these neighbours is neither an end nor needed for the topology."""
    open_faces = ~around & _FACE_BITS
    if not around & (around - 1) or not open_faces:
        return False
    background = _spread(open_faces & -open_faces, ~around & _NOT_CORNERS, _SHARING_A_FACE)
    return not open_faces & ~background and _spread(around & -around, around, _TOUCHING) == around


@numba.njit(cache=True)
def _spread(reached: int, within: int, adjacent: Indices) -> int:
    before = 0
    while reached != before:
        before = reached
        for k in range(26):
            if reached >> k & 1:
                reached |= adjacent[k] & within
    return reached
