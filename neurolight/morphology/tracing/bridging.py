"""Joining the pieces of a broken neurite."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.filters.foreground import highest_in_each
from neurolight.morphology.graph import averaged, edge_lengths, label_pieces
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume

_TURN_COST = 2.0
"""A gap at right angles to a neurite's end costs 1 + this many times its length."""

_PIECE_LENGTHS = 4.0
"""A piece may reach over this many times its own length, so that specks do not form chains."""

_MOST_TIPS, _CANDIDATES = 20_000, 64


def find_bridges(
    tree: Tree, trust: Floats, stack: AnyVolume, aspect: Floats, faint: float, max_gap: float
) -> Indices:
    """Pairs of nodes, (B, 2), from the tip of one piece to another piece. They close no loop.

    A gap is measured between the pieces' surfaces. It costs more the further it turns from the
    tip's direction, and as little as half where the stack glows across it. The cheapest are
    taken first.

    Args:
        trust: For each node, from 0 to 1. A piece's reach shrinks with that of its best node.
        faint: The contrast at which the glow is full evidence of a neurite.
    """
    pieces = label_pieces(len(tree), tree.edges)
    sizes = np.bincount(pieces, edge_lengths(tree, aspect))[pieces] + 2 * tree.radii
    sizes *= trust[highest_in_each(pieces, trust)][pieces]
    points = tree.points * aspect
    tips, targets = _tips_and_targets(
        tree.degrees <= 1, points, tree.radii, pieces, sizes, 2 * max_gap
    )

    spans = points[targets] - points[tips]
    distances = np.linalg.norm(spans, axis=1)
    gaps = np.maximum(distances - tree.radii[tips] - tree.radii[targets], distances / 4)
    # A tip's offset from the nodes behind it. It is short for a bead, which may join any way.
    headings = (points - averaged(tree.edges, points, 20))[tips]
    headings /= np.maximum(np.linalg.norm(headings, axis=1, keepdims=True), 1)
    ahead = (headings * spans).sum(axis=1) / np.maximum(distances, 1e-9)
    costs = gaps * (1 + _TURN_COST * (np.linalg.norm(headings, axis=1) - ahead))

    limits = np.minimum(max_gap, _PIECE_LENGTHS * np.minimum(sizes[tips], sizes[targets]) + 2)
    best = highest_in_each(tips * len(tree) + pieces[targets], -costs)
    best = best[costs[best] < 2 * limits[best]]
    pairs = np.column_stack([tips, targets])[best]
    glow = _glow(stack, tree.points[pairs], tree.radii[pairs[:, 0]], faint)
    costs = costs[best] / (1 + glow)
    allowed = costs < limits[best]
    return pairs[allowed][spanning(pieces[pairs[allowed]], costs[allowed], len(tree))]


def _tips_and_targets(
    is_tip: Mask, points: Points, radii: Floats, pieces: Indices, sizes: Floats, reach: float
) -> tuple[Indices, Indices]:
    """Tips, each repeated for the nodes of other pieces near it."""
    tips = np.flatnonzero(is_tip)
    # _MOST_TIPS and _CANDIDATES are reached only in dense noise, where they bound the work.
    tips = tips[np.argsort(-sizes[tips], kind="stable")[:_MOST_TIPS]]
    index = KDTree(points, balanced_tree=False)
    bound = reach + 2 * float(np.median(radii))
    nearest = index.query(points[tips], _CANDIDATES, distance_upper_bound=bound)[1]
    foreign = (nearest < len(points)) & (pieces.take(nearest, mode="clip") != pieces[tips, None])
    return tips[np.nonzero(foreign)[0]], nearest[foreign]


def _glow(stack: AnyVolume, ends: Floats, radii: Floats, faint: float) -> Floats:
    """How much brighter the lines between `ends`, (B, 2, 3), are than the stack beside them.

    It runs from 0 to 1, which is reached at a difference of `faint`.
    """
    aside = 2 * radii + 3
    along = np.linspace(0.2, 0.8, 9)[:, None, None]
    lines = (1 - along) * ends[:, 0] + along * ends[:, 1]

    def sample(points: Floats) -> Floats:
        voxels = np.rint(points).astype(np.int64).clip(0, np.subtract(stack.shape, 1))
        return stack[tuple(np.moveaxis(voxels, -1, 0))].astype(np.float64)

    _, down, along_x = (ends[:, 1] - ends[:, 0]).T
    angles = np.arctan2(down, along_x)
    across = np.column_stack([0 * angles, np.cos(angles), -np.sin(angles)]) * aside[:, None]
    flanks = np.vstack([sample(lines + across), sample(lines - across)])
    glow = sample(lines).mean(axis=0) - np.quantile(flanks, 0.5, axis=0)
    return np.divide(glow, faint, out=np.sign(glow), where=faint > 0).clip(0, 1)


def spanning(links: Indices, costs: Floats, count: int) -> Indices:
    """Which of `links`, (B, 2), make the minimum spanning forest."""
    low, high = np.sort(links, axis=1).T
    single = highest_in_each(low * count + high, -costs)
    single = single[np.argsort(costs[single], kind="stable")]
    # Ranks stand in for the costs: they choose the same forest, and say which links it took.
    ranks = np.arange(1, len(single) + 1)
    # Some releases of scipy take only 32-bit indices here.
    ends = low[single].astype(np.int32), high[single].astype(np.int32)
    forest = minimum_spanning_tree(csr_array((ranks, ends), (count, count)))
    return single[forest.data.astype(np.int64) - 1]
