"""Joining orphans to the piece that they most likely come from, and dropping the specks."""

import numpy as np

from neurolight.arrays import Floats, Indices, Mask
from neurolight.morphology.graph import label_pieces
from neurolight.morphology.tracing.bridging import offer_bridges
from neurolight.morphology.tracing.neurites import Neurites
from neurolight.morphology.tracing.neurons import has_origin, lifelines
from neurolight.morphology.tracing.specks import SHORTEST, not_specks
from neurolight.volumes.blocks import AnyVolume

_OWN_LENGTHS = 4.0
"""An orphan may reach over this many times its own length."""


def adopt_orphans(
    neurites: Neurites, stack: AnyVolume, faint: Floats, max_gap: float, min_length: float
) -> Neurites:
    """Bridge from each orphan as freely as `PathTracer` does. There must be no loops.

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
    neurites = neurites.joined(offers[lifelines(neurites, origins, offers, costs)])
    return neurites.select(np.isin(neurites.pieces, neurites.pieces[kept]))


def _not_specks(neurites: Neurites, offers: Indices, min_length: float, near: float) -> Mask:
    """The nodes to keep. Pieces within a bridge of each other add up, joined or not."""
    groups = label_pieces(len(neurites), np.vstack([neurites.edges, offers]))
    lengths = np.bincount(groups, neurites.lengths * neurites.trust).astype(np.float64)
    kept = not_specks(neurites.points, groups, lengths, min_length, near)[groups]
    own = neurites.piece_lengths
    return kept & (own >= min(SHORTEST, min_length, own.max()))[neurites.pieces]
