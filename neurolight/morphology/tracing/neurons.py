"""Dividing the neurites among neurons.

Every neurite comes from a soma or from beyond the box. A piece that holds neither is an orphan:
it must belong to some other piece, so weaker evidence is enough to join it to one.
"""

from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask
from neurolight.morphology.tracing.bridging import spanning
from neurolight.morphology.tracing.crossings import Crossing, find_crossings, split_crossings
from neurolight.morphology.tracing.limbs import Limb, angle, limb_along, limbs_at, link_of
from neurolight.morphology.tracing.neurites import Neurites, as_pairs
from neurolight.morphology.tracing.pruning import SHORTEST
from neurolight.morphology.tracing.rooting import find_somata

_PLAIN = 35.0
"""A crossing with less doubt than this, in degrees, is split even if that leaves an orphan."""

_LIKELY = 60.0
"""With more doubt than this, a crossing does not take a piece from a soma unless it has its own."""

_OVERLAP_RADII = 8.0
"""Within this many radii of a split, the junctions are looked at again."""

_NECK_DEPTH = 0.6
"""A neck has at most this share of the contrast on both of its sides."""

_STRAIGHT = 20.0
"""A neurite that turns by less than this many degrees runs straight on."""

_DIP = 0.95
"""A link is dim if it sinks under this share of the contrast on both of its sides."""

_LEAST_GAP = 2.0
"""A link is dim too where two nodes' surfaces lie further apart than this."""


def has_origin(neurites: Neurites, min_length: float, *, faces: bool = True) -> Mask:
    """For each piece, whether it has a soma or reaches a face, and is no speck."""
    thickest, origin = find_somata(neurites.pieces, neurites.radii)
    # Beside a true soma, a much thinner swelling is only a thick dendrite.
    origin &= neurites.radii[thickest] >= neurites.radii.max() / 2
    if faces:
        origin |= np.bincount(neurites.pieces, neurites.at_face) > 0
    return origin & (neurites.piece_lengths > min_length)


def part_at_crossings(neurites: Neurites, min_length: float, *, soma_only: bool) -> Neurites:
    """Split the crossings, except the doubtful ones by which an orphan hangs.

    Args:
        soma_only: Take every piece without a soma for an orphan, so that no neuron loses a branch.
    """
    # Two crossings that overlap are split one after the other.
    junctions = neurites.junctions
    for _ in range(2):
        crossings = _credible(neurites, find_crossings(neurites, junctions), min_length, soma_only)
        if not crossings:
            break
        count, neurites = len(neurites), split_crossings(neurites, crossings)
        changed = KDTree(neurites.points[count:])
        apart = changed.query(neurites.points[neurites.junctions])[0] / neurites.usual_radius
        junctions = list(compress(neurites.junctions, apart < _OVERLAP_RADII))
    return neurites


def _credible(
    neurites: Neurites, crossings: list[Crossing], min_length: float, soma_only: bool
) -> list[Crossing]:
    """Split all of `crossings` on trial, and keep those that the resulting pieces bear out."""
    if not crossings:
        return []
    contacts = [
        (number, crossing.strands[0][0].path[1], limb.path[1])
        for number, crossing in enumerate(crossings)
        for limb, _ in crossing.strands[1:]
    ]
    owners, pairs = np.array(contacts)[:, 0], np.array(contacts)[:, 1:]
    doubts = np.array([crossing.doubt for crossing in crossings])[owners]

    split = split_crossings(neurites, crossings)
    sides, somata = split.pieces[pairs], has_origin(split, min_length, faces=False)
    undone = (somata[sides].sum(axis=1) == 1) & (doubts > _LIKELY)
    short = (split.piece_lengths[sides] < 2 * min_length).any(axis=1)
    unsure = np.flatnonzero(short | (doubts > _PLAIN))
    origins = somata if soma_only else has_origin(split, min_length)
    undone[unsure[orphan_links(split, origins, pairs[unsure], -doubts[unsure])]] = True
    return [crossings[number] for number in np.setdiff1d(owners, owners[undone])]


def part_at_necks(
    neurites: Neurites, tip: Floats, min_length: float, *, soma_only: bool
) -> Neurites:
    """Detach the branches that hang on by a dip below the level `tip`, unless they are orphans.

    Such a neck is the glow between two neurites that pass close to each other.
    """
    necks, depths = [], []
    for junction in neurites.junctions:
        dips = [
            (neurites.contrast[link_of(neurites, junction, first)[1:]].min(), first)
            for first in neurites.beside(junction)
        ]
        dip, first = min(dips)
        if dip < tip[junction]:
            limb = limb_along(neurites, junction, first)
            if dip < _NECK_DEPTH * min(limb.contrast, neurites.contrast[junction]):
                necks.append((junction, first))
                depths.append(-dip)
    pairs = as_pairs(necks)
    parted = neurites.cut(pairs)
    origins = has_origin(parted, min_length, faces=not soma_only)
    needed = orphan_links(parted, origins, pairs, np.array(depths))
    return parted.joined(pairs[needed])


def orphan_links(neurites: Neurites, origins: Mask, pairs: Indices, costs: Floats) -> Indices:
    """The cheapest of `pairs` that join up the orphans, but no two pieces with `origins`."""
    groups = np.where(origins, len(origins), np.arange(len(origins)))[neurites.pieces[pairs]]
    useful = np.flatnonzero(groups[:, 0] != groups[:, 1])
    return useful[spanning(groups[useful], costs[useful], len(origins) + 1)]


def brightest_neuron(neurites: Neurites) -> Neurites:
    """The piece with the greatest summed brightness."""
    brightness = np.bincount(neurites.pieces, neurites.contrast * neurites.lengths * neurites.radii)
    return neurites.select(neurites.pieces == brightness.argmax())


def part_at_contacts(neurites: Neurites, min_length: float) -> Neurites:
    """Detach the limbs that meet a straight neurite by a dim link, if many neurons mingle.

    A neurite usually bends where it forks, and its branch joins it in full brightness. One that
    runs straight on past a dim link has more likely been touched by a foreign neurite, whose other
    half is too faint to be seen.
    """
    if not _is_crowded(neurites, min_length):
        return neurites
    contacts = []
    for junction in np.flatnonzero(neurites.degrees == 3).tolist():
        limbs = limbs_at(neurites, junction)
        directions = np.array([limb.direction for limb in limbs])
        # For each limb, how far the neurite turns that is made of the other two.
        turns = angle(directions[[1, 2, 0]], -directions[[2, 0, 1]])
        side = limbs[turns.argmin()]
        if turns.min() < _STRAIGHT and _is_dimly_linked(neurites, side):
            contacts.append(side.path[:2])
    if not contacts:
        return neurites
    parted = neurites.cut(contacts)
    lengths = np.bincount(parted.pieces, parted.lengths)[parted.pieces]
    return parted.select(lengths >= min(SHORTEST, min_length))


def _is_crowded(neurites: Neurites, min_length: float) -> bool:
    """Whether no neuron outweighs all others. One that does is the likeliest source of any limb."""
    lengths = neurites.piece_lengths[has_origin(neurites, min_length)]
    return bool(lengths.max(initial=0) < lengths.sum() / 2)


def _is_dimly_linked(neurites: Neurites, limb: Limb) -> bool:
    link = link_of(neurites, *limb.path[:2])
    radii = neurites.radii[link]
    gaps = np.diff(neurites.along(link)) - radii[1:] - radii[:-1]
    sides = min(limb.contrast, neurites.contrast[link[0]])
    return bool(gaps.max() > _LEAST_GAP or neurites.contrast[link[1:]].min() < _DIP * sides)
