"""From the foreground to a skeleton: the ridges of its grey-weighted distance transform."""

from dataclasses import replace

import numba
import numpy as np

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import OFFSETS, Foreground, Neighbours
from neurolight.filters.skeleton import ridges
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.centring import measure_radii
from neurolight.morphology.tracing.links import unit
from neurolight.morphology.tracing.marching import grey_weighted_distance, on_ridge
from neurolight.morphology.tracing.skeleton import Skeleton


def find_ridges(foreground: Foreground, tip: Floats) -> Skeleton:
    """Thin the foreground to curves, which end only where the contrast is above `tip`."""
    weights = np.exp(-((foreground.steps / p.BLUR) ** 2) / 2)
    depths = _blurred(grey_weighted_distance(foreground), foreground.neighbours, weights)
    ends = on_ridge(foreground, depths) & (foreground.contrast > tip)
    kept = np.flatnonzero(ridges(foreground, depths, ends, p.VALLEY))

    around, contrast = foreground.neighbours[kept], foreground.contrast[kept]
    pulls, depths = np.append(depths, 0)[around] ** 2, depths[kept]
    shifts = pulls @ OFFSETS / (pulls.sum(axis=1) + depths**2)[:, None]
    light = contrast + np.append(foreground.contrast, 0)[around].sum(axis=1)
    radii, tip = measure_radii(foreground, kept), tip[kept].clip(contrast / 1000)
    # A probability has little room to rise above a high threshold, so the margin shrinks with it.
    room = np.quantile(contrast[contrast > tip], p.USUAL) - tip if (contrast > tip).any() else tip
    margin = np.minimum(tip, room).clip(tip / 1e6)
    strength = np.where(contrast > tip, 1 + (contrast - tip) / margin, contrast / tip)

    node_at = np.full(len(foreground) + 1, -1)
    node_at[kept] = np.arange(len(kept))
    nodes, offsets = np.nonzero(node_at[around[:, :13]] >= 0)
    edges = np.column_stack([nodes, node_at[around[nodes, offsets]]])
    edges = edges[np.lexsort((foreground.steps[offsets], -depths[edges].min(axis=1)))]
    shortest = p.LOOP + p.LOOP_RADII * radii[edges].max(axis=1)
    skeleton = Skeleton(
        voxels=foreground.voxels[kept] + shifts,
        radii=radii,
        contrast=contrast,
        strength=strength,
        bulk=light / contrast / (9 if foreground.shape[0] == 1 else 27),
        trust=(2 * (strength - 1)).clip(0, 1),
        somata=np.full(len(kept), -1),
        edges=edges[_without_false_loops(edges, depths, shortest, p.GLOW_LOOP, p.GLOW)],
        shape=foreground.shape,
        aspect=foreground.aspect,
    )
    # A bead thins to one node. With a twin it is a segment, which links can reach.
    return skeleton.twinned(np.flatnonzero(skeleton.degrees == 0))


def extend_tips(skeleton: Skeleton, foreground: Foreground) -> Skeleton:
    """Move each tip on to a radius short of where its neurite fades. Thinning draws tips back."""
    if not len(skeleton):
        return skeleton
    chains = skeleton.chains
    places, inward = np.append(chains.first, chains.last), np.repeat([4, -4], len(chains.first))
    tips, behind = chains.nodes[[places, chains.moved(places, inward)]]
    is_free = (skeleton.degrees[tips] == 1) & (skeleton.somata[tips] < 0)
    tips, behind = tips[is_free], behind[is_free]
    steps = unit(skeleton.points[tips] - skeleton.points[behind]) / skeleton.aspect / 2
    rays = skeleton.voxels[tips] + np.arange(1, 2 * p.TIP + 1)[:, None, None] * steps
    is_lit = foreground.contrast_at(rays) > skeleton.contrast[tips] / 2
    halves = (is_lit.cumprod(axis=0).sum(axis=0) + 0.5 - 2 * skeleton.radii[tips]).clip(0)
    voxels = skeleton.voxels.copy()
    voxels[tips] += halves[:, None] * steps
    return replace(skeleton, voxels=voxels)


@numba.njit(cache=True)
def _blurred(values: Floats, neighbours: Neighbours, weights: Floats) -> Floats:
    sums = values.copy()
    for voxel in range(len(values)):
        for k in range(26):
            if neighbours[voxel, k] >= 0:
                sums[voxel] += weights[k] * values[neighbours[voxel, k]]
    return sums / (1 + weights.sum())


@numba.njit(cache=True)
def _without_false_loops(
    edges: Indices, depths: Floats, shortest: Floats, glow_loop: int, glow: float
) -> Mask:
    """Take the edges in turn, but none that closes a loop under `shortest`, or one of glow."""
    count, kept = len(depths), np.zeros(len(edges), np.bool_)
    beside, degrees = np.empty((count, 26), np.int32), np.zeros(count, np.int64)
    seen, queue = np.full(count, -1), np.empty(count, np.int64)
    steps, deepest = np.zeros(count), np.zeros(count)
    for edge in range(len(edges)):
        one, other = edges[edge, 0], edges[edge, 1]
        queue[0], seen[one], steps[one], deepest[one], head, tail = one, edge, 0, depths[one], 0, 1
        while head < tail and degrees[other] and seen[other] != edge:
            node, head = queue[head], head + 1
            for near in beside[node, : degrees[node]]:
                if seen[near] != edge and steps[node] < max(shortest[edge], glow_loop):
                    seen[near], steps[near] = edge, steps[node] + 1
                    deepest[near], queue[tail] = max(deepest[node], depths[near]), near
                    tail += 1
        is_glow = min(depths[one], depths[other]) < glow * deepest[other]
        if seen[other] != edge or not (is_glow or steps[other] <= shortest[edge]):
            kept[edge], beside[one, degrees[one]], beside[other, degrees[other]] = True, other, one
            degrees[one] += 1
            degrees[other] += 1
    return kept
