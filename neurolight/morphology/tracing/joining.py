"""Choosing among the links, the likeliest first, so that each tree has one soma at most."""

from dataclasses import replace

import numba
import numpy as np
from scipy.spatial import KDTree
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
    neither origin must belong to another piece, and takes worse odds. So does a piece that touches
    a soma's tree. A neurite has one base, on a soma or on its parent, so a link that gives it a
    second probably joins two neurons.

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
    merits, real = odds[:, :2].mean(axis=1), odds[: len(origins), 1]
    doubts = (p.REAL - real[owners[links.pairs]].min(axis=1)).clip(0) * (gaps > 0)
    is_offered = (merits - p.DARK * gaps - doubts)[:, None] > p.ORPHAN
    is_offered[_passes_a_tip(links) & (gaps > 0), 1:] = False
    offers, taken_ends = np.nonzero(is_offered)
    margins = merits[offers] - np.array([p.MATCH, p.FORK, np.inf])[taken_ends]
    order = np.lexsort((-odds[offers, 0], margins <= 0))
    offers, taken_ends, margins = offers[order], taken_ends[order], margins[order]
    pairs, partners = _take(
        links.pairs[offers],
        taken_ends,
        margins > 0,
        links.at_one_junction[offers] & (margins > -p.TOUCH),
        merits[offers] > p.SECOND_BASE,
        odds[offers, 2:] * (1, -1) > p.CHILD,
        is_free,
        owners,
        origins,
    )

    somata, trust = np.full(len(segments), -1), np.empty(len(segments))
    somata[nodes[stems]] = segments.somata[nodes[stems]]
    trust[chains.nodes] = expit(real)[chains.owners]
    # Noise that crosses a threshold does so barely, and a neurite does so by a wide margin.
    trust *= (segments.strength - 1).clip(p.LEAST_MARGIN, 1)
    joined = replace(segments, somata=somata, trust=trust).bridged(_edges(links, pairs, partners))

    # Links may pass over the stretch that two neurites share, which is then not needed.
    is_loose = (is_free & (links.junctions >= 0))[links.is_end]
    is_spare = is_loose[::2] & is_loose[1::2]
    is_spare[owners[pairs]] = False
    return joined.without(chains.nodes[(is_spare & (chains.lengths < p.REACH))[chains.owners]])


def _passes_a_tip(links: Links) -> Mask:
    """Whether each link runs over a third piece's tip. As a branch, it would double a neurite."""
    tips = np.flatnonzero(links.is_end & (links.junctions < 0))
    index = KDTree(links.segments.points[links.nodes[tips]], balanced_tree=False)
    near = index.query(links.lines() * links.segments.aspect, distance_upper_bound=p.OVER)[1]
    passed = np.append(links.owners[tips], -1)[near]
    is_third = (passed[..., None] != links.owners[links.pairs]).all(axis=2)
    return np.any((passed >= 0) & is_third, axis=0)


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
    is_likely: Mask,
    touches: Mask,
    is_sure: Mask,
    is_child: Mask,
    is_free: Mask,
    owners: Indices,
    origins: Indices,
) -> tuple[Indices, Indices]:
    """The offers that are taken, a branch's port first, and each port's partner in the matching.

    `is_free` is kept up to date in place.

    Args:
        is_child: For each port of each offer, whether it may be the child of the other.
    """
    pieces, neurites = np.arange(len(origins)), np.arange(len(origins))
    taken, has_base = np.zeros(len(pairs), np.bool_), origins == _SOMA
    partners = np.full(len(is_free), -1)
    for offer in range(len(pairs)):
        side = 0 if is_free[pairs[offer, 0]] else 1
        one, other = pairs[offer, side], pairs[offer, 1 - side]
        piece, joined = _top(pieces, owners[one]), _top(pieces, owners[other])
        lesser, greater = min(origins[piece], origins[joined]), max(origins[piece], origins[joined])
        is_wanted = is_likely[offer] or (touches[offer] and greater == _SOMA)
        if piece == joined or lesser == _SOMA or not (is_wanted or lesser == _NOWHERE):
            continue
        if 2 - is_free[one] - is_free[other] > taken_ends[offer]:
            continue
        neurite, onward = _top(neurites, owners[one]), _top(neurites, owners[other])
        is_base = has_base[onward] if is_free[other] else is_child[offer, side]
        if is_base and has_base[neurite] and is_wanted and not is_sure[offer]:
            continue
        has_base[neurite] |= is_base
        if is_free[other]:
            neurites[onward], partners[one], partners[other] = neurite, other, one
        is_free[one] = is_free[other] = False
        pieces[joined], origins[piece] = piece, greater
        taken[offer], pairs[offer, 0], pairs[offer, 1] = True, one, other
    return pairs[taken], partners


@numba.njit(cache=True)
def _top(above: Indices, piece: int) -> int:
    while above[piece] != piece:
        above[piece] = above[above[piece]]
        piece = above[piece]
    return piece
