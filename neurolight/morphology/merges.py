"""Merges: the places where a tracing joins what the gold tree keeps apart."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.cover import nearest_pairs, needed_labels
from neurolight.morphology.graph import edge_lengths, label_pieces
from neurolight.morphology.nearest import Nearby, SegmentIndex, require_sparse
from neurolight.morphology.samples import Samples
from neurolight.morphology.tree import Tree

_SHORT_CUT = 5.0
"""In tolerances, how much shorter than gold's a way along the tracing can be and still be right."""

# Samples lie up to this far apart, so with a shorter reach no track would get to the next one.
_LEAST_REACH = 1.5


@dataclass(frozen=True, eq=False)
class Merges:
    """The wrong joins of a tracing.

    Attributes:
        count: How many there are.
        pieces: A label for each test sample, which is its part's unless that has wrong joins.
            Then each side of a join has a label of its own.
        mixed: For each label, whether its part follows more than one gold neuron.
    """

    count: int
    pieces: Indices
    mixed: Mask


def find_merges(gold: Samples, test: Samples, tolerance: float) -> Merges:
    """Divide each part of `test` into pieces that each follow gold without a jump.

    A track is a stretch over which the two trees run side by side (see `find_tracks`).
    It counts if it follows gold for `tolerance` voxels, outside the mask, where no other
    that counts does. So a neighbour within the tolerance, or a tip that overshoots, adds none.
    Two tracks are one piece if the tracing gets from one to the other much as gold does, as when
    it strays for a while. A part of n pieces has n - 1 merges.
    """
    on, places = find_tracks(gold.tree, test.tree, tolerance)
    count = int(on.labels.max(initial=-1)) + 1
    # A sample beside masked gold may be following that, so it is no sign of following any other.
    seen = test.kept[on.points] & ~np.isin(on.points, on.points[~gold.kept[places]])
    lengths = test.share_out(test.lengths, test.kept)
    needed = needed_labels(
        on.select(seen), lengths, places[seen], gold.tree.points, tolerance, count
    )
    on, places = on.select(needed[on.labels]), places[needed[on.labels]]
    parts = np.unique(test.parts[on.points])
    if len(parts) == needed.sum():
        return Merges(0, test.parts, np.zeros(len(test.tree), dtype=np.bool_))

    pair_of = np.full(len(test.tree), -1)
    nearest = np.flatnonzero(nearest_pairs(on, 0.0))
    pair_of[on.points[nearest]] = nearest
    steps = edge_lengths(test.tree, np.ones(3))
    pair_of, strayed = _spread(pair_of, test.tree.parents, steps)
    track_of = np.append(on.labels, -1)[pair_of]

    edges = test.tree.edges
    seams = edges[track_of[edges[:, 0]] != track_of[edges[:, 1]]]
    limits = strayed[seams].sum(axis=1) + steps[seams[:, 0]] + _SHORT_CUT * tolerance
    gold_steps = edge_lengths(gold.tree, np.ones(3))
    right = _are_near(places[pair_of[seams]], limits, gold.tree.parents, gold_steps)
    piece_of_track = label_pieces(count, track_of[seams[right]])

    part_of_track, neuron_of_track = np.zeros((2, count), dtype=np.int64)
    part_of_track[on.labels], neuron_of_track[on.labels] = test.parts[on.points], gold.parts[places]
    pieces, neurons = (
        _distinct(part_of_track[needed], of_track[needed], len(test.tree))
        for of_track in (piece_of_track, neuron_of_track)
    )
    # Parts are named by their roots, so the labels of pieces start after the last sample.
    labels = np.where(pieces[test.parts] > 1, len(test.tree) + piece_of_track[track_of], test.parts)
    mixed = np.zeros(len(test.tree) + count, dtype=np.bool_)
    mixed[labels] = neurons[test.parts] > 1
    return Merges(int(pieces.sum()) - len(parts), labels, mixed)


def _distinct(groups: Indices, values: Indices, count: int) -> Indices:
    """The number of different values in each of `count` groups."""
    return np.bincount(np.unique([groups, values], axis=1)[0], minlength=count)


@njit(cache=True)
def _spread(labels: Indices, parents: Indices, steps: Floats) -> tuple[Indices, Floats]:
    """Give each node labelled -1 the nearest label along the tree, and say how far that is."""
    labels, distances = labels.copy(), np.where(labels < 0, np.inf, 0.0)
    for node in range(len(parents) - 1, -1, -1):
        parent = parents[node]
        if parent >= 0 and distances[node] + steps[node] < distances[parent]:
            labels[parent], distances[parent] = labels[node], distances[node] + steps[node]
    for node, parent in enumerate(parents):
        if parent >= 0 and distances[parent] + steps[node] < distances[node]:
            labels[node], distances[node] = labels[parent], distances[parent] + steps[node]
    return labels, distances


@njit(cache=True)
def _are_near(pairs: Indices, limits: Floats, parents: Indices, steps: Floats) -> Mask:
    """Whether a path along the tree, no longer than its limit, joins each pair of nodes."""
    near = np.zeros(len(pairs), dtype=np.bool_)
    for i, left in enumerate(limits):
        low, high = min(pairs[i, 0], pairs[i, 1]), max(pairs[i, 0], pairs[i, 1])
        # Parents come first, so the later of two nodes is never the other's ancestor.
        while 0 <= low < high and left >= 0:
            left -= steps[high]
            low, high = min(low, parents[high]), max(low, parents[high])
        near[i] = low == high and left >= 0
    return near


def find_tracks(gold: Tree, test: Tree, tolerance: float) -> tuple[Nearby, Indices]:
    """The tracks that each test sample is on, and for each such pair the nearest gold sample.

    A track is a stretch over which the two trees can be walked side by side.
    A pass is a connected piece of gold within `tolerance` of one test sample: a sample at a
    crossing has two. Passes of neighbouring test samples are on one track if they overlap.

    Both trees have a node at each sample, and `tolerance` is in voxels.
    """
    reach = max(tolerance, _LEAST_REACH)
    index = SegmentIndex.build(np.stack([gold.points] * 2, axis=1), np.arange(len(gold)))
    batches = []
    # Each test sample has a dozen gold ones in reach, too many to list for a large tree at once.
    for near in index.nearby_in_batches(test.points, reach):
        starts = np.flatnonzero(np.diff(near.points, prepend=-1, append=-1))
        pairs, tops = _passes(starts, near.labels, near.distances, gold.parents)
        batches.append((near.points[pairs], tops, near.distances[pairs], near.labels[pairs]))
        require_sparse(sum(len(batch[0]) for batch in batches), len(test))
    samples, tops, distances, nearest = map(np.concatenate, zip(*batches, strict=True))
    starts = Nearby(samples, tops, distances).starts(len(test))
    links = _overlaps(test.edges, test.points, starts, tops, gold.points, gold.parents, reach)
    tracks = label_pieces(len(samples), links.reshape(-1, 2))
    return Nearby(samples, tracks, distances), nearest


@njit(cache=True)
def _passes(
    starts: Indices, nodes: Indices, distances: Floats, parents: Indices
) -> tuple[Indices, Indices]:
    """For each pass, its nearest pair and its top: the gold node that is closest to the root."""
    nearest, tops, count = np.empty_like(nodes), np.empty_like(nodes), 0
    pair_of = np.full(len(parents) + 1, -1)
    above, pass_of = np.empty_like(nodes), np.empty_like(nodes)
    for sample in range(len(starts) - 1):
        pairs = range(starts[sample], starts[sample + 1])
        for pair in pairs:
            pair_of[nodes[pair]] = pair
        for pair in pairs:
            above[pair] = pair_of[parents[nodes[pair]]]
            if above[pair] < starts[sample]:
                above[pair], pass_of[pair] = pair, count
                nearest[count], tops[count] = pair, nodes[pair]
                count += 1
        for pair in pairs:
            top = pair
            while above[top] != top:
                above[top] = above[above[top]]
                top = above[top]
            if distances[pair] < distances[nearest[pass_of[top]]]:
                nearest[pass_of[top]] = pair
    return nearest[:count].copy(), tops[:count].copy()


@njit(cache=True)
def _overlaps(
    edges: Indices,
    points: Points,
    starts: Indices,
    tops: Indices,
    gold_points: Points,
    gold_parents: Indices,
    reach: float,
) -> Indices:
    """The passes that overlap at the two ends of a test edge, as a flat list of pairs.

    Two connected pieces of a tree overlap if and only if one holds the other's top.
    """
    links, pass_at = [0][:0], np.full(len(gold_points) + 1, -1)
    for edge in range(len(edges)):
        for end in range(2):
            here, there = edges[edge, end], edges[edge, 1 - end]
            for other in range(starts[there], starts[there + 1]):
                pass_at[tops[other]] = other
            for one in range(starts[here], starts[here + 1]):
                top, node = -1, tops[one]
                while node >= 0 and _within(gold_points[node], points[there], reach):
                    top, node = node, gold_parents[node]
                if starts[there] <= pass_at[top] < starts[there + 1]:
                    links.append(one)
                    links.append(pass_at[top])
    return np.array(links)


@njit(cache=True)
def _within(a: Floats, b: Floats, reach: float) -> bool:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2 <= reach**2
