"""Telling neurites from spines, haloes, debris and noise, by their length and the trust in it."""

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Indices, Mask
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.skeleton import Skeleton


def prune_twigs(skeleton: Skeleton, length: float, radii: float, faintest: float = 0) -> Skeleton:
    """Drop the twigs that do not stand `length`, and so many of their parent's `radii`, out of it.

    A twig counts for less where it is dimmer than its parent or not trusted, down to the share
    `faintest`. Of two weak twigs that end a neurite, the stronger stays.
    """
    while True:
        chains, degrees = skeleton.chains, skeleton.degrees
        ends = chains.nodes[[chains.first, chains.last]]
        bases = np.where(degrees[ends[0]] > 2, ends[0], ends[1])
        is_twig = (degrees[ends].min(axis=0) == 1) & (degrees[bases] > 2)
        is_twig &= skeleton.somata[ends].max(axis=0) < 0
        on_twig = is_twig[chains.owners] & (chains.nodes != bases[chains.owners])
        nodes, twigs = chains.nodes[on_twig], chains.owners[on_twig]

        brightness = (skeleton.contrast[nodes] / skeleton.contrast[bases[twigs]]).clip(max=1)
        brightness = np.maximum(brightness, np.interp(chains.lengths[twigs], p.LONG, (0, 1)))
        weights = (brightness * skeleton.trust[nodes]).clip(faintest)
        clear = weights * skeleton.lengths[nodes] * _is_clear(skeleton, nodes, twigs)
        surplus = np.bincount(twigs, clear, len(bases)) - length - radii * skeleton.radii[bases]

        weak = np.flatnonzero(is_twig & (surplus < 0))
        weak = weak[np.lexsort((surplus[weak], bases[weak]))]
        weaker_siblings = np.arange(len(weak)) - bases[weak].searchsorted(bases[weak])
        weak = weak[weaker_siblings < degrees[bases[weak]] - 2]
        if not len(weak):
            return skeleton
        skeleton = skeleton.without(nodes[np.isin(twigs, weak)])


def drop_specks(skeleton: Skeleton, min_length: float | None) -> Skeleton:
    """Drop the pieces whose trusted length is under `min_length`."""
    pieces, least = skeleton.pieces, p.SPECK if min_length is None else min_length
    lengths = np.bincount(pieces, skeleton.lengths * skeleton.trust)
    if min_length is None and (lengths < least).all():
        least /= p.LAST_RESORT
    return skeleton.select(((lengths >= least) & (lengths > 0))[pieces])


def _is_clear(skeleton: Skeleton, nodes: Indices, twigs: Indices) -> Mask:
    """Which of the twigs' nodes lie in no other neurite."""
    twig_of, radii = np.full(len(skeleton) + 1, -1), np.append(skeleton.radii, 0)
    twig_of[nodes] = twigs
    index = KDTree(skeleton.points, balanced_tree=False)
    gaps, near = index.query(skeleton.points[nodes], 16, distance_upper_bound=radii.max())
    return ~((gaps < radii[near]) & (twig_of[near] != twigs[:, None])).any(axis=1)
