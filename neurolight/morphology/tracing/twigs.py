"""Telling terminal branches from spines, haloes and noise."""

from collections import defaultdict

import numba
import numpy as np

from neurolight.arrays import Floats, Indices
from neurolight.morphology.tracing.limbs import measure_limb
from neurolight.morphology.tracing.neurites import Graph, Neurites, explore_from, lengths_along

_LENGTH_RADII = 3.0
"""A branch is this many radii long, outside its parent."""

_CLEAR_RADII = 2.0
"""Somewhere it is a voxel more than this many radii from its parent's axis."""

_LONGEST_SPINE = 6.0
"""No spine reaches this many voxels beyond those radii, so a twig that does is a branch."""

_HALO = 0.15
"""Under this share of its parent's contrast, even such a twig may be only the parent's glow."""

_LEAST_WEIGHTS = 0.1, 0.3
"""The range of the floor under a twig's weights. With it, a long faint twig is still a branch."""

_CUT_SHORT = 0.3
"""A twig that reaches a face may go on beyond it, so it needs only this share of the length."""

_LONGEST_RADII = 40.0
"""A longer terminal branch is not weighed at all, which bounds the work."""


def prune_twigs(neurites: Neurites, round_aspect: Floats, least: float = 1.0) -> Neurites:
    """Drop the terminal branches that are too short, or that never leave their parent's side.

    A twig counts for less where it is dimmer than its parent or barely above the noise. Of two
    weak twigs that end a neurite, the stronger stays.

    Args:
        round_aspect: The voxel's sides at which neurites look round. At the true ones, the smear
            along z would pass for a branch.
        least: The share of a branch's length and clearance that a twig needs to stay.
    """
    while True:
        weak, longest = defaultdict(list), _LONGEST_RADII * max(neurites.usual_radius, 2)
        node_values = neurites.radii, neurites.contrast, neurites.trust, neurites.lengths
        common = neurites.graph, node_values, neurites.usual_radius, round_aspect / neurites.aspect
        for tip in neurites.tips:
            path = neurites.walk(tip, neurites.beside(tip)[0], longest)
            if neurites.degrees[path[-1]] > 2:
                strength = _strength(*common, np.array(path), neurites.at_face[tip])
                if strength < least:
                    weak[path[-1]].append((strength, path[:-1]))
        if not weak:
            return neurites
        keep = np.ones(len(neurites), bool)
        for junction, twigs in weak.items():
            for _, nodes in sorted(twigs)[: neurites.degrees[junction] - 2]:
                keep[nodes] = False
        neurites = neurites.select(keep)


@numba.njit(cache=True)
def _strength(
    graph: Graph,
    node_values: tuple[Floats, Floats, Floats, Floats],
    usual_radius: float,
    rounding: Floats,
    path: Indices,
    is_cut_short: bool,
) -> float:
    """1 or more if the twig along `path`, from its tip to its junction, is a branch.

    Args:
        node_values: The nodes' radii, contrast, trust and lengths.
        rounding: The factors on (z, y, x) at which neurites look round.
    """
    (starts, neighbours, points), (radii, contrast, trust, lengths) = graph, node_values
    junction, along = path[-1], lengths_along(points, path)
    outside = path[along[-1] - along > radii[junction]]
    if not len(outside):
        return 0.0
    parent_radius = parent_contrast = 0.0
    nearest = np.full(len(path), np.inf)
    firsts = neighbours[starts[junction] : starts[junction + 1]]
    for first in firsts[firsts != path[-2]]:
        measures = measure_limb(graph, radii, contrast, junction, first)[1]
        parent_radius += measures[2] / (len(firsts) - 1)
        parent_contrast += measures[3] / (len(firsts) - 1)
        for node in explore_from(starts, neighbours, points, junction, first, along[-1])[0]:
            for place, own in enumerate(path):
                squared = 0.0
                for axis in range(3):
                    squared += ((points[own, axis] - points[node, axis]) * rounding[axis]) ** 2
                nearest[place] = min(nearest[place], squared)
    # Spines on a trunk are no longer than elsewhere, and nothing is finer than a voxel.
    radius, clearance = max(min(parent_radius, usual_radius), 1), np.sqrt(nearest.max())
    brightness = np.minimum(contrast[outside] / parent_contrast, 1)
    if clearance > _CLEAR_RADII * radius + _LONGEST_SPINE and brightness.mean() > _HALO:
        return np.inf
    least = min(max(2 * brightness.mean(), _LEAST_WEIGHTS[0]), _LEAST_WEIGHTS[1])
    weights = np.maximum(brightness * trust[outside], least)
    length = (lengths[outside] * weights).sum()
    least_length = _LENGTH_RADII * radius * (_CUT_SHORT if is_cut_short else 1)
    clearance *= np.sqrt(weights.mean())
    return min(length / least_length, clearance / (_CLEAR_RADII * radius + 1))
