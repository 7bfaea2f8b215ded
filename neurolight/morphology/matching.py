"""The length of two trees that can be paired one to one, nearest first.

The largest matching would not do. It may shift a whole neurite along itself by the tolerance,
so a spur anywhere on it would make up for a gap or a missed end anywhere else.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numba import njit

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.graph import contracted, root_of_each, rooted
from neurolight.morphology.nearest import too_tangled
from neurolight.morphology.samples import ROUNDING, is_ignored
from neurolight.morphology.tree import Tree

_CHORD = 4.0
"""Length is measured along chords of this many voxels, which cut across a voxel path's steps."""

_FREE_STEPS, _STEPS_EACH = 1_000_000_000, 1_000
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


class Lengths(NamedTuple):
    """In voxels, outside the ignore mask."""

    matched: float
    gold: float
    test: float


def match_lengths(gold: Tree, test: Tree, ignore: Mask | None, tolerance: float) -> Lengths:
    """Cut both trees into pieces of one voxel, and pair those within `tolerance`."""
    (golds, gold_lengths), (tests, test_lengths) = _pieces(gold, ignore), _pieces(test, ignore)
    # The nearest piece of a parallel line may lie half a piece further along it.
    reach = math.hypot(tolerance, 0.5) + ROUNDING
    left = np.append(gold_lengths, test_lengths)
    if not _pair_off(np.vstack([golds, tests]), left, len(golds), reach):
        raise too_tangled(f"{_STEPS_EACH:,} comparisons for each voxel of length")
    matched = (gold_lengths - left[: len(golds)]).sum()
    return Lengths(float(matched), float(gold_lengths.sum()), float(test_lengths.sum()))


def _pieces(tree: Tree, ignore: Mask | None) -> tuple[Points, Floats]:
    """The centre and the length of each piece outside the mask."""
    tree = contracted(tree)
    if not len(tree.edges):
        return np.empty((0, 3)), np.empty(0)
    chords, stretches, _ = _cut(*_stretches(tree), _CHORD)
    pieces, _, lengths = _cut(chords, stretches, 1.0)
    centres = pieces.mean(axis=1)
    kept = ~is_ignored(centres + ROUNDING, ignore)
    return centres[kept], lengths[kept]


def _stretches(tree: Tree) -> tuple[Floats, Indices]:
    """The edges, (E, 2, 3), in order along each stretch between forks and tips, and its number."""
    tips = np.flatnonzero(tree.degrees == 1)
    _, one_of_each_part = np.unique(root_of_each(tree)[tips], return_index=True)
    tree = rooted(tree, tree.edges, tips[one_of_each_part])
    goes_on = (tree.parents >= 0) & (tree.degrees[tree.parents] == 2)
    heads = root_of_each(replace(tree, parents=np.where(goes_on, tree.parents, -1)))
    edges = tree.edges[np.argsort(heads[tree.parents >= 0], kind="stable")]
    return tree.points[edges[:, ::-1]], np.unique(heads[edges[:, 0]], return_inverse=True)[1]


def _cut(edges: Floats, stretches: Indices, step: float) -> tuple[Floats, Indices, Floats]:
    """Each stretch as chords that span `step` of it: their ends, stretches and spans.

    The first and the last share what remains, so it is the same from either end.
    """
    vectors = edges[:, 1] - edges[:, 0]
    lengths = np.linalg.norm(vectors, axis=1)
    totals = np.bincount(stretches, lengths)
    counts = np.maximum(np.ceil(totals / step - ROUNDING), 1).astype(np.int64)
    stretch = np.repeat(np.arange(len(counts)), counts)
    from_middle = np.arange(len(stretch)) - (np.cumsum(counts) - counts / 2)[stretch]
    total = totals[stretch, None]
    along = np.clip(total / 2 + step * (from_middle[:, None] + (0, 1)), 0, total)

    bounds = np.searchsorted(stretches, np.arange(len(counts) + 1))
    first, last = bounds[stretch], bounds[stretch + 1] - 1
    starts, ends = np.cumsum(lengths) - lengths, np.empty((len(stretch), 2, 3))
    for end in range(2):  # in turn, which halves the memory
        places = starts[first] + along[:, end]
        edge = np.clip(np.searchsorted(starts, places) - 1, first, last)
        ends[:, end] = vectors[edge]
        ends[:, end] *= ((places - starts[edge]) / np.maximum(lengths[edge], ROUNDING))[:, None]
        ends[:, end] += edges[edge, 0]
    return ends, stretch, np.round(along[:, 1] - along[:, 0], 9)


@njit(cache=True)
def _pair_off(points: Points, left: Floats, golds: int, reach: float) -> bool:
    """Take from `left` what each piece pairs. The first `golds` are gold's. False in a tangle.

    Following nearest neighbours until two are each other's gives the same pairs as sorting all
    pairs by distance would, and needs no list of them.
    """
    # A hashed grid for each tree, whose cells are so wide that eight hold all within reach.
    cells = points / (2 * reach)
    slots = 2 ** math.ceil(math.log2(len(points) + 1))
    heads, following = np.full((2, slots), -1), np.empty(len(points), np.int64)
    for piece in range(len(points)):
        side = int(piece >= golds)
        slot = _slot(cells[piece, 0], cells[piece, 1], cells[piece, 2], slots)
        following[piece], heads[side, slot] = heads[side, slot], piece

    chain, steps = np.empty(len(points) + 1, np.int64), 0
    for start in range(golds):
        height = 0
        while left[start] > 0:
            chain[0], height = start, max(height, 1)
            piece = chain[height - 1]
            others = heads[int(piece < golds)]
            nearest, compared = _nearest(piece, points, cells, left, others, following, reach)
            steps += compared
            if steps > _FREE_STEPS + _STEPS_EACH * len(points):
                return False
            if nearest < 0:
                break
            if height > 1 and nearest == chain[height - 2]:
                paired = min(left[piece], left[nearest])
                left[piece] -= paired
                left[nearest] -= paired
                height -= 2
            else:
                chain[height] = nearest
                height += 1
    return True


@njit(cache=True)
def _nearest(
    piece: int,
    points: Points,
    cells: Points,
    left: Floats,
    heads: Indices,
    following: Indices,
    reach: float,
) -> tuple[int, int]:
    """The grid's nearest piece within reach that has length left, or -1, and how many it tried."""
    nearest, least, compared = -1, np.inf, 0
    z, y, x = cells[piece, 0], cells[piece, 1], cells[piece, 2]
    for corner in _CORNERS:
        other = heads[_slot(z + corner[0], y + corner[1], x + corner[2], len(heads))]
        while other >= 0:
            compared += 1
            if left[other] > 0:
                squared = 0.0
                for axis in range(3):
                    squared += (points[piece, axis] - points[other, axis]) ** 2
                # Ties go to the first piece. Left to rounding errors, they would strand some.
                rank = np.rint(squared * 2**16)
                if squared <= reach**2 and (rank, other) < (least, nearest):
                    nearest, least = other, rank
            other = following[other]
    return nearest, compared


@njit(cache=True)
def _slot(z: float, y: float, x: float, slots: int) -> int:
    return (math.floor(z) * 73856093 + math.floor(y) * 19349663 + math.floor(x) * 83492791) % slots
