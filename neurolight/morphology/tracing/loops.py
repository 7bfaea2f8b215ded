"""Closing the loops that shortest paths cut anywhere, and cutting them at their weakest link."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Points
from neurolight.filters.foreground import Foreground, highest_in_each
from neurolight.morphology.graph import label_pieces
from neurolight.morphology.tracing.bridging import spanning
from neurolight.morphology.tracing.limbs import angle, limbs_at, mismatches, unit
from neurolight.morphology.tracing.neurites import Neurites, as_pairs

_REACH_RADII, _REACH_MARGIN = 3.0, 6.0
"""Pruning takes about this much from the two ends that meet where a loop was cut."""

_TURN, _WIDEST_TURN = 45.0, 70.0
"""In degrees, the turn at which a closure counts double, and the most that it may make."""

_TOUCH = 3.0
"""Two axes touch within this many radii."""

_HALVING = 150.0
"""A link of half the brightness is as implausible as a turn of this many degrees."""

_AT_JUNCTION, _ADDED = 30.0, 250.0
"""A loop is sooner cut at a junction than along a neurite, and soonest where it was closed."""

_CORNERS = 0.3 * np.array(list(product((-1, 1), repeat=3)))


def find_closures(neurites: Neurites, foreground: Foreground) -> Indices:
    """Pairs of nodes, (C, 2), that the foreground joins and their tree does only by a detour."""
    pairs = np.vstack([_from_tips(neurites, foreground), _between_sides(neurites)])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def _between_sides(neurites: Neurites) -> Indices:
    """Where two paths touch. Shortest paths may turn away from each other at a crossing."""
    # A root divides two shortest paths as a junction does. It is no edge's first node.
    inner = (neurites.degrees == 2) & np.isin(np.arange(len(neurites)), neurites.edges[:, 0])
    stretches = label_pieces(len(neurites), neurites.edges[inner[neurites.edges].all(axis=1)])
    # Near a junction or a tip, paths are close to each other for another reason.
    apart = KDTree(neurites.points[~inner]).query(neurites.points)[0]
    nodes = np.flatnonzero(apart > _REACH_RADII * neurites.radii)
    index = KDTree(neurites.points[nodes], balanced_tree=False)
    pairs = nodes[index.query_pairs(_TOUCH * neurites.usual_radius, output_type="ndarray")]
    one, other = pairs.T
    pairs = pairs[
        (stretches[one] != stretches[other]) & (neurites.pieces[one] == neurites.pieces[other])
    ]
    contacts = label_pieces(len(neurites), pairs)[pairs[:, 0]]
    return pairs[highest_in_each(contacts, -neurites.distances(pairs))]


def _from_tips(neurites: Neurites, foreground: Foreground) -> Indices:
    """Each tip with the node ahead of it to which the foreground leads on."""
    index = KDTree(neurites.points, balanced_tree=False)
    ends = {tip: limbs_at(neurites, tip)[0] for tip in neurites.tips}
    offers = []
    for tip, limb in ends.items():
        point, reach = neurites.points[tip], _REACH_RADII * neurites.radii[tip] + _REACH_MARGIN
        behind = neurites.explore(tip, limb.path[1], 2 * reach)[0].tolist()
        near = np.array(sorted(set(index.query_ball_point(point, reach)) - set(behind)), np.int64)
        if not len(near):
            continue
        turns = angle(unit(neurites.points[near] - limb.anchor), -limb.direction)
        ahead = (turns < _WIDEST_TURN) & (neurites.pieces[near] == neurites.pieces[tip])
        if not ahead.any():
            continue
        near, spans = near[ahead], neurites.points[near[ahead]] - point
        lines = point + np.linspace(0, 1, int(reach) + 2)[:, None, None] * spans
        dimmest = _contrast_at(foreground, lines / neurites.aspect).min(axis=0)
        lit = dimmest >= np.minimum(limb.contrast, neurites.contrast[near]) / 2
        costs = np.linalg.norm(spans, axis=1) * (1 + turns[ahead] / _TURN)
        # A tip that faces this one counts half as far as a side, and one at right angles further.
        for k in np.flatnonzero(neurites.degrees[near] == 1):
            costs[k] *= (1 + angle(-limb.direction, ends[near[k]].direction) / _TURN) / 2
        if lit.any():
            offers.append((costs[lit].min(), tip, int(near[lit][costs[lit].argmin()])))

    closures, used = [], set[int]()
    for _, tip, target in sorted(offers):
        if tip not in used:
            used.update((tip, target))
            closures.append((tip, target))
    return as_pairs(closures)


def cut_loops(neurites: Neurites, added: Indices) -> Neurites:
    """Open each loop where it is dimmest, or where a limb fits its junction worst.

    Args:
        added: The nodes at the ends of closures and bridges.
    """
    edges = neurites.edges
    if len(edges) == len(neurites) - len(neurites.piece_lengths):
        return neurites
    costs = -_HALVING * np.log2(neurites.contrast[edges].min(axis=1))
    costs += _ADDED * np.isin(edges, added).all(axis=1)
    at_junctions = [limbs_at(neurites, junction) for junction in neurites.junctions]
    links = neurites.edge_numbers([limb.path[:2] for limbs in at_junctions for limb in limbs])
    misfits = [misfit for limbs in at_junctions for misfit in mismatches(limbs).min(axis=1)]
    np.add.at(costs, links, np.add(misfits, _AT_JUNCTION))
    return replace(neurites, edges=edges[spanning(edges, costs, len(neurites))])


def _contrast_at(foreground: Foreground, points: Points) -> Floats:
    """The highest contrast in the voxels that each of `points` lies in or nearly in."""
    flat = foreground.flat
    voxels = np.rint(points[..., None, :] + _CORNERS).astype(np.int64)
    wanted = np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), foreground.shape, mode="clip")
    places = np.searchsorted(flat, wanted).clip(max=len(flat) - 1)
    return (foreground.contrast[places] * (flat[places] == wanted)).max(axis=-1)
