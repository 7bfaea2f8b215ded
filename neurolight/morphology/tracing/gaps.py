"""Bridging the gaps in a neurite, and joining orphans to the piece that they likely come from."""

import numpy as np

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.graph import label_pieces
from neurolight.morphology.tracing.bridging import (
    glow_across,
    longest_gaps,
    offer_bridges,
    piece_sizes,
    surface_gaps,
    tips_and_targets,
)
from neurolight.morphology.tracing.limbs import angle, limbs_at, unit
from neurolight.morphology.tracing.neurites import Neurites, as_pairs
from neurolight.morphology.tracing.neurons import has_origin, orphan_links
from neurolight.morphology.tracing.pruning import SHORTEST, not_specks
from neurolight.volumes.blocks import AnyVolume

_TURN = 40.0
"""A gap costs double if the neurite must turn by this many degrees at both of its ends."""

_SIDEWAYS = 6.0
"""A gap to a neurite's side costs this many times as much as one to its end."""

_AHEAD = 4.0
"""An end leaves the box if it would be outside after this many voxels more."""

_OWN_LENGTHS = 4.0
"""An orphan may reach over this many times its own length."""


def find_gaps(neurites: Neurites, stack: AnyVolume, faint: Floats, max_gap: float) -> Indices:
    """Pairs of nodes, (B, 2), from a tip to the other piece in which its neurite plainly goes on.

    Gaps are measured as in `offer_bridges`, but the directions of both ends count, and an end is
    used once. An end that leaves the box is not used.

    Args:
        faint: For each node, the contrast at which the glow is full evidence of a neurite.
    """
    radii = neurites.radii
    sizes = piece_sizes(neurites.pieces, neurites.lengths, radii, neurites.trust)
    anchors, headings, certainty = _ends(neurites)
    pairs = _candidates(neurites, sizes, 2 * max_gap)
    pairs = pairs[~_leaves_box(neurites, headings)[pairs].any(axis=1)]
    tips, targets = pairs.T

    gaps = surface_gaps(neurites.distances(pairs), radii[tips], radii[targets])
    chords = unit(anchors[targets] - anchors[tips])
    out = (angle(chords, headings[tips]) * certainty[tips] / _TURN) ** 2
    back = (angle(-chords, headings[targets]) * certainty[targets] / _TURN) ** 2
    sideways = neurites.degrees[targets] > 1
    costs = gaps * np.where(sideways, _SIDEWAYS * (1 + out), 1 + (out + back) / 2)

    limits = longest_gaps(sizes[tips], sizes[targets], max_gap)
    hopeful = costs < 2 * limits
    pairs, costs, limits, tips = pairs[hopeful], costs[hopeful], limits[hopeful], tips[hopeful]
    costs /= 1 + glow_across(stack, neurites.voxels[pairs], radii[tips], faint[tips])
    allowed = costs < limits
    pairs = pairs[allowed][np.argsort(costs[allowed], kind="stable")]
    return _one_for_each_end(neurites, pairs, small=sizes < 2 * max_gap)


def _leaves_box(neurites: Neurites, headings: Points) -> Mask:
    """The tips that lie at a face of the box and head out through it."""
    ahead = (neurites.points + headings * (neurites.radii[:, None] + _AHEAD)) / neurites.aspect
    outside = (ahead < -0.5) | (ahead > np.subtract(neurites.shape, 0.5))
    return neurites.at_face & outside.any(axis=1)


def _ends(neurites: Neurites) -> tuple[Points, Points, Floats]:
    """Each tip's anchor, heading and certainty. Other nodes are their own anchor and have none."""
    anchors, headings = neurites.points.copy(), np.zeros_like(neurites.points)
    certainty = np.zeros(len(neurites))
    for tip in neurites.tips:
        (limb,) = limbs_at(neurites, tip)
        anchors[tip], headings[tip], certainty[tip] = limb.anchor, -limb.direction, limb.certainty
    return anchors, headings, certainty


def _candidates(neurites: Neurites, sizes: Floats, reach: float) -> Indices:
    """Pairs of a tip and a node of another piece: the nearest nodes, and the nearest tips."""
    is_tip = neurites.degrees <= 1

    def among(nodes: Indices) -> Indices:
        points, radii, pieces = (
            neurites.points[nodes],
            neurites.radii[nodes],
            neurites.pieces[nodes],
        )
        pairs = tips_and_targets(is_tip[nodes], points, radii, pieces, sizes[nodes], reach)
        return nodes[np.column_stack(pairs)]

    if not is_tip.any():
        return as_pairs([])
    return np.vstack([among(np.arange(len(neurites))), among(np.flatnonzero(is_tip))])


def _one_for_each_end(neurites: Neurites, pairs: Indices, small: Mask) -> Indices:
    """Take `pairs` in order while their ends are free. A `small` piece joins another only once."""
    free = np.select([neurites.degrees == 0, neurites.degrees == 1], [2, 1], len(pairs))
    bridges, joined = [], set()
    for pair in pairs.tolist():
        pieces = frozenset(neurites.pieces[pair])
        if free[pair].all() and not (pieces in joined and small[pair].any()):
            free[pair] -= 1
            joined.add(pieces)
            bridges.append(sorted(pair))
    return np.unique(as_pairs(bridges), axis=0)


def adopt_orphans(
    neurites: Neurites, stack: AnyVolume, faint: Floats, max_gap: float, min_length: float
) -> Neurites:
    """Bridge from each orphan as freely as `PathTracer` does. There must be no loops.

    An orphan is a piece that has no soma and reaches no face of the box.

    Args:
        faint: For each node, the contrast at which the glow is full evidence of a neurite.
    """
    tree, nodes = neurites.as_tree()
    trust = neurites.trust[nodes]
    offers, costs = offer_bridges(tree, trust, stack, neurites.aspect, faint[nodes], max_gap)
    offers = nodes[offers]
    kept = _not_specks(neurites, offers, min_length, near=3 * max_gap)

    origins, pieces = has_origin(neurites, min_length), neurites.pieces[offers]
    allowed = ~origins[pieces[:, 0]] & ~neurites.at_face[offers[:, 0]]
    allowed &= costs < _OWN_LENGTHS * neurites.piece_lengths[pieces].min(axis=1)
    offers, costs = offers[allowed], costs[allowed]
    neurites = neurites.joined(offers[orphan_links(neurites, origins, offers, costs)])
    return neurites.select(np.isin(neurites.pieces, neurites.pieces[kept]))


def _not_specks(neurites: Neurites, offers: Indices, min_length: float, near: float) -> Mask:
    """The nodes to keep. Pieces within a bridge of each other add up, joined or not."""
    groups = label_pieces(len(neurites), np.vstack([neurites.edges, offers]))
    lengths = np.bincount(groups, neurites.lengths * neurites.trust).astype(np.float64)
    kept = not_specks(neurites.points, groups, lengths, min_length, near)[groups]
    own = neurites.piece_lengths
    return kept & (own >= min(SHORTEST, min_length, own.max()))[neurites.pieces]
