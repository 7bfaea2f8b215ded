"""Dijkstra's algorithm over the foreground."""

import heapq

import numba
import numpy as np

from neurolight.arrays import Floats, Indices
from neurolight.morphology.tracing.foreground import Foreground, Neighbours


def shortest_paths(
    foreground: Foreground, roots: Indices, costs: Floats
) -> tuple[Indices, Indices]:
    """The tree of cheapest paths from `roots`; a step costs its length times its ends' mean cost.

    Returns:
        The voxels that were reached, parents first, and for each of them its parent's place in
        that order, or -1.
    """
    totals = np.full(len(foreground), np.inf)
    totals[roots] = 0
    order, parents = march(foreground.neighbours, foreground.steps, costs, totals)
    place = np.full(len(foreground) + 1, -1)
    place[order] = np.arange(len(order))
    return order, place[parents[order]]


@numba.njit(cache=True)
def march(
    neighbours: Neighbours, steps: Floats, costs: Floats, totals: Floats
) -> tuple[Indices, Indices]:
    """Lower `totals` in place from the voxels where it is finite; return the order and parents."""
    parents = np.full(len(totals), -1, np.int64)
    order = np.empty(len(totals), np.int64)
    front = [(totals[voxel], voxel) for voxel in range(len(totals)) if totals[voxel] < np.inf]
    heapq.heapify(front)
    reached = 0
    while front:
        total, voxel = heapq.heappop(front)
        if total > totals[voxel]:
            continue
        order[reached] = voxel
        reached += 1
        for k in range(26):
            other = int(neighbours[voxel, k])
            if other < 0:
                continue
            offer = total + steps[k] * (costs[voxel] + costs[other]) / 2
            if offer < totals[other]:
                totals[other], parents[other] = offer, voxel
                heapq.heappush(front, (offer, np.int64(other)))  # type: ignore[misc]
    return order[:reached], parents
