"""Choosing among the links, the likeliest first, so that each tree has one soma at most."""

from dataclasses import replace

import numba
import numpy as np
from scipy.special import expit

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import highest_in_each
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.links import Links, miss
from neurolight.morphology.tracing.skeleton import Skeleton

_NOWHERE, _FACE, _SOMA = range(3)
"""The origins that a piece can have."""


def join(links: Links, odds: Floats, gaps: Floats, *, faces: bool = True) -> Skeleton:
    """The segments, with the links that are taken and the trust that the odds give.

    Ends are matched in pairs. One that is left over becomes a branch of another neurite, which
    takes better odds. Every neurite comes from a soma or from beyond the box, so a piece with
    neither origin must belong to another piece, and takes worse odds.

    Args:
        odds: As `log_odds` gives them.
        gaps: Each link's length in the dark. One that is infinite is never taken.
        faces: Whether the box's faces count as an origin.
    """
    segments, nodes, owners = links.segments, links.nodes, links.owners
    chains, is_free = segments.chains, links.is_end.copy()
    stems = np.flatnonzero(is_free & (segments.somata[nodes] >= 0))
    stems = stems[highest_in_each(owners[stems], segments.radii[nodes[stems]])]
    origins = np.full(len(chains.first), _NOWHERE)
    origins[owners[is_free & (segments.margins[nodes] < p.FACE) & faces]] = _FACE
    origins[owners[stems]], is_free[stems] = _SOMA, False

    # Each link is offered once for each number of its ends that may be taken already.
    merits = odds.mean(axis=1)
    offers, taken_ends = np.nonzero((merits - p.DARK * gaps)[:, None] > p.ORPHAN)
    is_likely = merits[offers] > np.array([p.MATCH, p.FORK, p.REJOIN])[taken_ends]
    order = np.lexsort((-odds[offers, 0], ~is_likely))
    offered = links.pairs[offers[order]], taken_ends[order], merits[offers[order]], is_likely[order]
    pairs, partners = _take(*offered, is_free, owners, origins, p.OUTRANKED)

    somata, trust = np.full(len(segments), -1), np.empty(len(segments))
    somata[nodes[stems]] = segments.somata[nodes[stems]]
    by_odds = expit(odds[: len(origins), 1])
    by_length = np.interp(chains.lengths, p.SURE, (0, 1))
    trust[chains.nodes] = np.maximum(by_odds, by_length)[chains.owners]
    # Noise that crosses a threshold does so barely, and a neurite does so by a wide margin.
    trust *= (segments.strength - 1).clip(p.LEAST_MARGIN, 1)
    joined = replace(segments, somata=somata, trust=trust).bridged(_edges(links, pairs, partners))

    # Links may pass over the stretch that two neurites share, which is then not needed.
    is_loose = (is_free & (links.junctions >= 0))[links.is_end]
    is_spare = is_loose[::2] & is_loose[1::2]
    is_spare[owners[pairs]] = False
    return joined.without(chains.nodes[(is_spare & (chains.lengths < p.REACH))[chains.owners]])


def _edges(links: Links, pairs: Indices, partners: Indices) -> Indices:
    """The links' nodes. A branch meets its parent where it points at it, however acute the fork."""
    chains, points, (branches, parents) = links.segments.chains, links.segments.points, pairs.T
    sides = parents, np.where(partners[parents] >= 0, partners[parents], parents)
    slides = np.arange(-p.SLIDE, p.SLIDE + 1.0)[:, None]
    near = chains.nodes[np.vstack([chains.moved(links.places[side], slides) for side in sides])]
    misses = miss(points[near] - points[links.nodes[branches]], links.headings[branches, 1])
    aimed = near[misses.argmin(axis=0), np.arange(len(pairs))]
    is_fork = partners[parents] != branches
    return np.column_stack([links.nodes[branches], np.where(is_fork, aimed, links.nodes[parents])])


@numba.njit(cache=True)
def _take(
    pairs: Indices,
    taken_ends: Indices,
    merits: Floats,
    is_likely: Mask,
    is_free: Mask,
    owners: Indices,
    origins: Indices,
    outranked: float,
) -> tuple[Indices, Indices]:
    """The offers that are taken, a branch's port first, and each port's partner in the matching.

    `is_free` is kept up to date in place.
    """
    above, partners = np.arange(len(origins)), np.full(len(is_free), -1)
    taken, held = np.zeros(len(pairs), np.bool_), np.full(len(is_free), -np.inf)
    for offer in range(len(pairs)):
        one, other = pairs[offer] if is_free[pairs[offer, 0]] else pairs[offer, ::-1]
        piece, joined = _top(above, owners[one]), _top(above, owners[other])
        lesser = min(origins[piece], origins[joined])
        if piece == joined or lesser == _SOMA or not (is_likely[offer] or lesser == _NOWHERE):
            continue
        if 2 - is_free[one] - is_free[other] > taken_ends[offer]:
            continue
        if not is_likely[offer] and merits[offer] < min(held[one], held[other]) - outranked:
            continue
        if is_free[other]:
            partners[one], partners[other] = other, one
            held[one] = held[other] = merits[offer]
        is_free[one] = is_free[other] = False
        above[joined], origins[piece] = piece, max(origins[piece], origins[joined])
        taken[offer], pairs[offer, 0], pairs[offer, 1] = True, one, other
    return pairs[taken], partners


@numba.njit(cache=True)
def _top(above: Indices, piece: int) -> int:
    while above[piece] != piece:
        above[piece] = above[above[piece]]
        piece = above[piece]
    return piece
