"""Telling terminal branches from spines, haloes and noise."""

from collections import defaultdict

import numpy as np

from neurolight.arrays import Floats
from neurolight.morphology.tracing.limbs import limbs_at
from neurolight.morphology.tracing.neurites import Neurites

_LENGTH_RADII = 3.0
"""A branch is this many radii long, outside its parent."""

_CLEAR_RADII = 2.0
"""Somewhere it is a voxel more than this many radii from its parent's axis."""

_LONGEST_SPINE = 6.0
"""No spine reaches this many voxels beyond those radii, so a twig that does is a branch."""

_HALO = 0.15
"""Under this share of its parent's contrast, even such a twig may be only the parent's glow."""

_LEAST_WEIGHTS = 0.1, 0.3
"""A faint twig counts this much, from a mere halo up, so a long one is always a branch."""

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
        for tip in neurites.tips:
            path = neurites.walk(tip, neurites.beside(tip)[0], longest)
            if neurites.degrees[path[-1]] > 2:
                strength = _strength(neurites, path, round_aspect)
                if strength < least:
                    weak[path[-1]].append((strength, path[:-1]))
        if not weak:
            return neurites
        keep = np.ones(len(neurites), bool)
        for junction, twigs in weak.items():
            for _, nodes in sorted(twigs)[: neurites.degrees[junction] - 2]:
                keep[nodes] = False
        neurites = neurites.select(keep)


def _strength(neurites: Neurites, path: list[int], round_aspect: Floats) -> float:
    """1 or more if the twig along `path`, from its tip to its junction, is a branch."""
    junction, along = path[-1], neurites.along(path)
    outside = np.array(path)[along[-1] - along > neurites.radii[junction]]
    if not len(outside):
        return 0.0
    parent = [limb for limb in limbs_at(neurites, junction) if limb.path[1] != path[-2]]
    parent_radius, parent_contrast = np.mean(
        [(limb.radius, limb.contrast) for limb in parent], axis=0
    )
    # Spines on a trunk are no longer than elsewhere, and nothing is finer than a voxel.
    radius = max(min(parent_radius, neurites.usual_radius), 1)
    brightness = np.minimum(neurites.contrast[outside] / parent_contrast, 1)
    least = np.clip(2 * brightness.mean(), *_LEAST_WEIGHTS)
    weights = np.maximum(brightness * neurites.trust[outside], least)

    length = neurites.lengths[outside] @ weights
    least_length = _LENGTH_RADII * radius * (_CUT_SHORT if neurites.at_face[path[0]] else 1)
    ways = [neurites.explore(junction, limb.path[1], along[-1])[0] for limb in parent]
    spans = neurites.points[path, None] - neurites.points[np.concatenate(ways)]
    clearance = np.linalg.norm(spans * round_aspect / neurites.aspect, axis=2).min(axis=1).max()
    if clearance > _CLEAR_RADII * radius + _LONGEST_SPINE and brightness.mean() > _HALO:
        return np.inf
    clearance *= np.sqrt(weights.mean())
    return float(min(length / least_length, clearance / (_CLEAR_RADII * radius + 1)))
