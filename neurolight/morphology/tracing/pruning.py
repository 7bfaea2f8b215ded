"""Cutting a tree of voxels down to the neurites, and telling their pieces from specks."""

import numba
import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.graph import edge_lengths, label_pieces
from neurolight.morphology.tree import Tree

_COVER_RADII, _COVER_MARGIN = 1.5, 1.4
"""A node covers more than its inscribed ball, because no neurite is quite round or smooth."""

_CORE = 0.63
"""Within this share of a node's ball, another path is in the same neurite."""

SHORTEST = 4.0
"""A piece shorter than this is a speck even beside a long one."""


def leading_to(parents: Indices, targets: Mask) -> Mask:
    """The nodes on the way from a root to any of `targets`."""
    return _longest_paths(parents, targets.astype(np.float64))[0] > 0


def prune_spurs(tree: Tree, aspect: Floats, min_branch: float) -> Tree:
    """Drop the branches that end less than `min_branch` beyond their parent's surface."""
    parents = tree.parents
    reach, main_child = _longest_paths(parents, edge_lengths(tree, aspect))
    starts = (parents >= 0) & (main_child[parents] != np.arange(len(tree)))
    spurs = starts & (reach < min_branch + tree.radii[parents])
    return tree.select(~_with_descendants(parents, spurs | (parents < 0) & (reach == 0)))


def uncovered_branches(tree: Tree, aspect: Floats, min_branch: float) -> Indices:
    """APP2's pruning of a tree whose nodes are voxels: the edges to keep, (E, 2).

    The tree is split into one segment for each tip. From the longest down, a segment is kept if
    `min_branch` of it lies outside the balls round the nodes that were kept before. It joins them
    where it enters their neurite: its own path may run beside theirs for a long way.
    """
    steps = edge_lengths(tree, aspect)
    main_child = _longest_paths(tree.parents, steps)[1]
    edges = tree.edges
    segments = label_pieces(len(tree), edges[main_child[edges[:, 1]] == edges[:, 0]])
    tips = np.flatnonzero(main_child < 0)
    tips = tips[np.argsort(-np.bincount(segments, steps)[segments[tips]], kind="stable")]

    voxels = tree.points.astype(np.int64)
    shape = voxels.max(axis=0) + 1
    flat = np.ravel_multi_index(tuple(voxels.T), shape)
    raster = np.argsort(flat)
    balls = (_COVER_RADII * tree.radii + _COVER_MARGIN)[:, None] / aspect
    grid = voxels, shape, flat[raster], raster
    joins = _keep_uncovered(tree.parents, main_child, steps, tips, balls, grid, float(min_branch))
    return np.column_stack([np.arange(len(tree)), joins])[joins >= 0]


@numba.njit(cache=True)
def _longest_paths(parents: Indices, steps: Floats) -> tuple[Floats, Indices]:
    """For each node, the length from its parent to the farthest tip below, and its main child.

    That is the child on the way to this tip, or -1.
    """
    reach = steps.copy()
    main_child = np.full(len(parents), -1, np.int64)
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if parent >= 0 and (main_child[parent] < 0 or reach[node] > reach[main_child[parent]]):
            main_child[parent], reach[parent] = node, steps[parent] + reach[node]
    return reach, main_child


@numba.njit(cache=True)
def _with_descendants(parents: Indices, marked: Mask) -> Mask:
    for node in range(len(parents)):
        if parents[node] >= 0 and marked[parents[node]]:
            marked[node] = True
    return marked


@numba.njit(cache=True)
def _keep_uncovered(
    parents: Indices,
    main_child: Indices,
    steps: Floats,
    tips: Indices,
    balls: Floats,
    grid: tuple[Indices, Indices, Indices, Indices],
    min_branch: float,
) -> Indices:
    """The new parent of each node that is kept, and -1 for roots and the rest."""
    kept, joins = np.zeros(len(parents), np.bool_), np.full(len(parents), -1, np.int64)
    owners, gaps = joins.copy(), np.full(len(parents), np.inf)
    for tip in tips:
        while owners[tip] >= 0 and parents[tip] >= 0 and main_child[parents[tip]] == tip:
            tip = parents[tip]
        if owners[tip] >= 0:
            continue
        node, entry, new_length = tip, -1, 0.0
        while node >= 0 and not kept[node]:
            if owners[node] < 0:
                entry = -1
                new_length += steps[node]
            elif entry < 0 and gaps[node] < _CORE:
                entry = node
            node = parents[node]
        if node >= 0 and new_length < min_branch:
            continue
        stem = owners[entry] if entry >= 0 else -1
        while tip >= 0 and not kept[tip]:
            kept[tip] = True
            joins[tip] = stem if tip == entry else parents[tip]
            _cover(owners, gaps, tip, balls[tip], grid)
            tip = joins[tip]
    return joins


@numba.njit(cache=True)
def _cover(
    owners: Indices,
    gaps: Floats,
    centre: int,
    ball: Floats,
    grid: tuple[Indices, Indices, Indices, Indices],
) -> None:
    """Claim the nodes inside an ellipsoid with the half-axes `ball`, a row of voxels at a time.

    A node's owner is the centre to which it has the least gap, as a share of that ellipsoid.
    """
    voxels, shape, flat, nodes = grid
    z, y, x = voxels[centre, 0], voxels[centre, 1], voxels[centre, 2]
    for plane in range(max(z - int(ball[0]), 0), min(z + int(ball[0]) + 1, shape[0])):
        for row in range(max(y - int(ball[1]), 0), min(y + int(ball[1]) + 1, shape[1])):
            left = 1 - ((plane - z) / ball[0]) ** 2 - ((row - y) / ball[1]) ** 2
            if left < 0:
                continue
            half, start = int(ball[2] * np.sqrt(left)), (plane * shape[1] + row) * shape[2]
            place = np.searchsorted(flat, start + max(x - half, 0))
            while place < len(flat) and flat[place] <= start + min(x + half, shape[2] - 1):
                gap = np.sqrt(1 - left + ((flat[place] - start - x) / ball[2]) ** 2)
                if gap < gaps[nodes[place]]:
                    gaps[nodes[place]] = gap
                    owners[nodes[place]] = centre
                place += 1


def not_specks(
    points: Points, pieces: Indices, lengths: Floats, min_length: float, near: float
) -> Mask:
    """Which pieces to keep: the longest, the long ones, and short ones `near` any of those."""
    kept = (lengths > 0) & (lengths >= min(min_length, lengths.max()))
    doubtful = np.flatnonzero((~kept & (lengths >= SHORTEST))[pieces])
    index = KDTree(points[kept[pieces]], balanced_tree=False)
    distances = index.query(points[doubtful], distance_upper_bound=near)[0]
    kept[pieces[doubtful[np.isfinite(distances)]]] = True
    return kept
