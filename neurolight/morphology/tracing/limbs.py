"""The neurites that leave a junction or end at a tip, and how well two continue each other."""

from dataclasses import dataclass

import numba
import numpy as np

from neurolight.arrays import Floats, Indices, Points
from neurolight.morphology.tracing.neurites import Graph, Neurites, explore_from

_DRAWN_IN = 1.0
"""Within this many radii of a junction, a neurite's axis is drawn towards the others."""

_SPAN, _SPAN_RADII = 11.0, 4.0
"""A direction is measured over this length, or this many radii if that is more."""

_LINK_LENGTH = 4.0
"""A limb's link to a junction ends this far beyond the junction's surface."""

_DOUBLING = 15.0
"""Twice the brightness, or twice the thickness, counts as much as a turn of this many degrees."""


@dataclass(frozen=True, eq=False)
class Limb:
    """A short stretch of neurite, seen from the node that it leaves.

    Attributes:
        path: Its nodes, from that one outwards.
        anchor: A point on its axis, clear of that node, (3,).
        direction: The unit vector along which it leads away, (3,).
        radius: The mean over its outer half.
        contrast: The same.
        certainty: From 0 to 1, which it reaches when it is long enough to have a direction.
    """

    path: list[int]
    anchor: Floats
    direction: Floats
    radius: float
    contrast: float
    certainty: float


def limb_along(neurites: Neurites, start: int, first: int) -> Limb:
    """The limb that leaves `start` through `first`. Where it soon forks, it goes straightest on."""
    path, measures = measure_limb(neurites.graph, neurites.radii, neurites.contrast, start, first)
    return Limb(path.tolist(), *measures)


def limbs_at(neurites: Neurites, node: int) -> list[Limb]:
    """One limb for each of a node's edges."""
    return [limb_along(neurites, node, first) for first in neurites.beside(node)]


def link_of(neurites: Neurites, junction: int, first: int) -> list[int]:
    """The nodes by which the limb through `first` hangs on `junction`, from that one outwards."""
    return neurites.walk(junction, first, neurites.radii[junction] + _LINK_LENGTH)


def mismatches(limbs: list[Limb]) -> Floats:
    """How badly each limb continues each other one, (A, A), in degrees.

    That is how far a neurite must turn to come in by one and leave by the other, plus a penalty
    if it must change its brightness or thickness. No limb continues itself.
    """
    return _mismatches(
        np.array([limb.anchor for limb in limbs]),
        np.array([limb.direction for limb in limbs]),
        np.log2([(limb.contrast, limb.radius) for limb in limbs]),
    )


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.sqrt((vectors**2).sum(axis=-1, keepdims=True)), 1e-9)


def angle(one: Floats, other: Floats) -> Floats:
    """The angle between unit vectors, in degrees."""
    return np.degrees(np.arccos((one * other).sum(axis=-1).clip(-1, 1)))


@numba.njit(cache=True)
def measure_limb(
    graph: Graph, radii: Floats, contrast: Floats, start: int, first: int
) -> tuple[Indices, tuple[Floats, Floats, float, float, float]]:
    """A `Limb`'s path, and its other fields."""
    starts, neighbours, points = graph
    skip = _DRAWN_IN * radii[start] if starts[start + 1] - starts[start] > 2 else 0.0
    reach = skip + max(_SPAN, _SPAN_RADII * radii[start])
    path = _farthest_way(points, *explore_from(starts, neighbours, points, start, first, reach))
    return path, _fit(points, radii, contrast, path, skip)


@numba.njit(cache=True)
def _farthest_way(points: Points, nodes: Indices, before: Indices) -> Indices:
    """Of the ways that `Neurites.explore` found, the one that ends farthest from its start."""
    squares = ((points[nodes] - points[nodes[0]]) ** 2).sum(axis=1)
    squares[before[1:]] = -1
    place, path = squares.argmax(), []
    while place >= 0:
        path.append(nodes[place])
        place = before[place]
    return np.array(path[::-1])


@numba.njit(cache=True)
def _fit(
    points: Points, radii: Floats, contrast: Floats, path: Indices, skip: float
) -> tuple[Floats, Floats, float, float, float]:
    """A `Limb`'s measures, from the inner and outer halves of what lies beyond `skip`."""
    along = np.sqrt(((points[path[1:]] - points[path[:-1]]) ** 2).sum(axis=1)).cumsum()
    skipped = np.searchsorted(along, min(skip, along[-1] / 3)) + 1 if skip else 0
    clear = path[min(skipped, len(path) - 2) :]
    inner, outer = clear[: len(clear) // 2], clear[len(clear) // 2 :]
    anchor = points[inner].sum(axis=0) / len(inner)
    span = points[outer].sum(axis=0) / len(outer) - anchor
    direction = span / max(np.sqrt((span**2).sum()), 1e-9)
    return anchor, direction, radii[outer].mean(), contrast[outer].mean(), min(along[-1] / _SPAN, 1)


@numba.njit(cache=True)
def _mismatches(anchors: Points, directions: Points, appearance: Floats) -> Floats:
    halves = np.full((len(anchors), len(anchors)), np.inf)
    for one, other in np.ndindex(halves.shape):
        if one != other:
            chord = anchors[one] - anchors[other]
            cosine = (chord * directions[one]).sum() / max(np.sqrt((chord**2).sum()), 1e-9)
            turn = np.degrees(np.arccos(min(max(cosine, -1), 1)))
            doublings = np.abs(appearance[one] - appearance[other]).sum()
            halves[one, other] = turn + _DOUBLING * doublings / 2
    return halves + halves.T
