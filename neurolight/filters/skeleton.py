"""Thinning the sparse foreground: by direction (Lee, Kashyap and Chu 1994), or by depth.

scikit-image's 3D version erases many bars of even width altogether. Here a voxel is tested
again in full at the moment of its removal, so no component, loop or end can vanish.
"""

import heapq

import numba
import numpy as np

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import FACES, OFFSETS, Foreground, Neighbours, highest_in_each

# Sets of neighbours are 26 bits, in the order of OFFSETS, where 25 - k is opposite to k.
_BITS = 1 << np.arange(26)
_APART = np.abs(OFFSETS[:, None] - OFFSETS)
_TOUCHING = (_APART.max(axis=2) == 1) @ _BITS
_SHARING_A_FACE = (_APART.sum(axis=2) == 1) @ _BITS
_FACE_BITS = int(_BITS[FACES].sum())
_NOT_CORNERS = int((np.abs(OFFSETS).sum(axis=1) < 3) @ _BITS)

_TIP_NEIGHBOURS = 3
"""An end with no more neighbours than this stays, or a tip that fades would be eaten away."""


def skeletonise(foreground: Foreground) -> Mask:
    """What is left when the foreground is peeled down to curves, keeping its topology."""
    opposite_pairs = np.take(FACES, [1, 4, 2, 3, 0, 5])
    faces = opposite_pairs if foreground.shape[0] > 1 else opposite_pairs[:4]
    return _thin(
        foreground.neighbours, faces, np.argsort(_parity(foreground.voxels), kind="stable")
    )


def ridges(foreground: Foreground, depths: Floats, ends: Mask, valley: float) -> Mask:
    """What is left when the shallowest voxels go first: the ridges of `depths`, as curves.

    Args:
        ends: Where a curve may end.
        valley: Ridges stay apart where the depth between them sinks under this share of theirs.
    """
    # Rounding lets the parity decide between depths that differ only by their summation.
    depths = depths.astype(np.float32)
    # It is counted from each component's deepest voxel, so that a shift changes nothing.
    origins = highest_in_each(foreground.components, depths)[foreground.components]
    order = np.lexsort((_parity(foreground.voxels - foreground.voxels[origins]), depths))
    pierced_at = depths[order].searchsorted(depths[order] / valley)
    return _thin_in_order(foreground.neighbours, order, pierced_at, ends)


def _parity(voxels: Indices) -> Indices:
    """In raster order a ribbon would unravel from its end; voxels of one parity never touch."""
    return voxels % 2 @ np.array([4, 2, 1])


@numba.njit(cache=True)
def _neighbour_bits(neighbours: Neighbours) -> Indices:
    around = np.zeros(len(neighbours), np.int64)
    for voxel in range(len(neighbours)):
        for k in range(26):
            if neighbours[voxel, k] >= 0:
                around[voxel] |= 1 << k
    return around


@numba.njit(cache=True)
def _thin_in_order(neighbours: Neighbours, order: Indices, pierced_at: Indices, ends: Mask) -> Mask:
    """A voxel whose loss would open a hole waits until the sweep has reached `pierced_at`."""
    count, around = len(order), _neighbour_bits(neighbours)
    rank = np.empty(count, np.int64)
    rank[order] = np.arange(count)
    kept, queued = np.ones(count, np.bool_), np.zeros(count, np.bool_)
    pending, waiting = [0][:0], 0
    for sweep in range(count + 1):
        if sweep < count:
            pending.append(sweep)
        while waiting < min(sweep + 1, count) and pierced_at[waiting] <= sweep:
            if kept[order[waiting]]:
                heapq.heappush(pending, waiting)
            waiting += 1
        while pending:
            place = heapq.heappop(pending)
            voxel, queued[place] = order[place], False
            bits = around[voxel]
            if not kept[voxel] or (ends[voxel] and _count(bits) <= _TIP_NEIGHBOURS):
                continue
            if not bits & (bits - 1):
                goes = True
            elif place < waiting:
                goes = _spread(bits & -bits, bits, _TOUCHING) == bits
            else:
                goes = _is_removable(bits)
            if not goes:
                continue
            kept[voxel] = False
            for k in range(26):
                other = neighbours[voxel, k]
                if other >= 0 and kept[other]:
                    around[other] &= ~(1 << (25 - k))
                    if rank[other] <= sweep and not queued[rank[other]]:
                        queued[rank[other]] = True
                        heapq.heappush(pending, rank[other])
    return kept


@numba.njit(cache=True)
def _count(bits: int) -> int:
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count


@numba.njit(cache=True)
def _thin(neighbours: Neighbours, faces: Indices, order: Indices) -> Mask:
    count, around = len(neighbours), _neighbour_bits(neighbours)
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
