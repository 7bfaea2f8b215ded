"""Dijkstra's algorithm over the foreground: shortest paths, and the grey-weighted distance."""

import heapq

import numba
import numpy as np

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import FACES, Foreground, Neighbours

_RIDGE_SLOPE = 0.5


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


def grey_weighted_distance(foreground: Foreground) -> Floats:
    """The least integral of contrast along a path from each voxel to the background.

    Its ridges are the neurites' axes.
    """
    depths = np.full(len(foreground), np.inf)
    for face in FACES:
        bare = foreground.exposed(face)
        way_out = foreground.contrast[bare] * foreground.steps[face] / 2
        depths[bare] = np.minimum(depths[bare], way_out)
    march(foreground.neighbours, foreground.steps, foreground.contrast, depths)
    return depths


def on_ridge(foreground: Foreground, depths: Floats) -> Mask:
    """Where the depth no longer climbs. On a flank it rises by the contrast for each step."""
    return _on_ridge(foreground.neighbours, foreground.steps, foreground.contrast, depths)


@numba.njit(cache=True)
def _on_ridge(neighbours: Neighbours, steps: Floats, contrast: Floats, depths: Floats) -> Mask:
    ridge = np.ones(len(depths), np.bool_)
    for voxel in range(len(depths)):
        for k in range(26):
            other = neighbours[voxel, k]
            full_rise = steps[k] * (contrast[voxel] + contrast[other]) / 2
            if other >= 0 and depths[other] - depths[voxel] >= _RIDGE_SLOPE * full_rise:
                ridge[voxel] = False
                break
    return ridge
