"""Finding where neurites cross, and carrying each one through.

A crossing's doubt is the cost of taking it for a crossing and not for branch points: the degrees by
which its neurites must turn, plus penalties on the same scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, pairwise
from typing import TypeAlias

import numpy as np

from neurolight.morphology.tracing.limbs import Limb, limbs_at, mismatches
from neurolight.morphology.tracing.neurites import Neurites
from neurolight.morphology.tracing.rooting import soma_radius

Strand: TypeAlias = tuple[Limb, Limb]
"""The two limbs by which one neurite enters and leaves a crossing."""

_MOST_DOUBT = 90.0
"""With more doubt than this, in degrees, branch points are the likelier reading."""

_PER_RADIUS = 3.0
"""The doubt for each radius of the stretch that the neurites share."""

_PER_RADIUS_APART = 15.0
"""The doubt for each radius between two strands that are too far apart to have touched."""

_PER_STUB = 20.0
"""The doubt for a limb that ends at once."""

_SWELLING = 1.5
"""A junction that outdoes its strands by this factor may be a soma, and is then never split."""

_LONGEST_RADII, _MOST_LIMBS = 14.0, 6
"""A row of junctions is not followed further than this, which bounds the work in a tangle."""


@dataclass(frozen=True, eq=False)
class Crossing:
    """One or more junctions in a row, at which neurites only touch.

    Attributes:
        shared: The nodes from the first junction to the last.
        strands: The neurites that pass through, at least two.
        branches: The other limbs, each of which branches from one of the strands.
        doubt: The mean mismatch of the two best strands, plus penalties, in degrees. It is
            never less than the mismatch of either.
    """

    shared: list[int]
    strands: list[Strand]
    branches: list[Limb]
    doubt: float


def find_crossings(neurites: Neurites, junctions: list[int]) -> list[Crossing]:
    """The crossings that start at `junctions`. Of two that overlap, the less doubtful is taken."""
    limbs = cache(partial(limbs_at, neurites))
    candidates = []
    for junction in junctions:
        for shared in _rows_of_junctions(neurites, junction):
            leaving = [
                limb
                for node in shared
                if neurites.degrees[node] > 2
                for limb in limbs(node)
                if limb.path[1] not in shared
            ]
            if crossing := _as_crossing(neurites, shared, leaving):
                candidates.append(crossing)

    crossings, taken = [], set[int]()
    for crossing in sorted(candidates, key=lambda crossing: crossing.doubt):
        if taken.isdisjoint(crossing.shared):
            taken.update(crossing.shared, *map(neurites.beside, crossing.shared))
            crossings.append(crossing)
    return crossings


def split_crossings(neurites: Neurites, crossings: list[Crossing]) -> Neurites:
    """Give each strand its own copy of the shared nodes that it passes.

    The shared nodes themselves stay behind without edges, so that no node changes its number.
    """
    copied: list[int] = []
    old: list[tuple[int, int]] = []
    new: list[tuple[int, int]] = []
    for crossing in crossings:
        old += [(node, other) for node in crossing.shared for other in neurites.beside(node)]
        passed = []
        for one, other in crossing.strands:
            first, last = _span(crossing.shared, (one, other))
            nodes, start = crossing.shared[first : last + 1], len(neurites) + len(copied)
            copied += nodes
            new += pairwise([one.path[1], *range(start, start + len(nodes)), other.path[1]])
            passed.append((start, neurites.points[nodes]))
        for limb in crossing.branches:
            fits = [mismatches([limb, *strand])[0].min() for strand in crossing.strands]
            start, points = passed[np.argmin(fits)]
            nearest = np.linalg.norm(points - neurites.points[limb.path[0]], axis=1).argmin()
            new.append((limb.path[1], start + int(nearest)))
    return neurites.cut(old).with_copies(copied).joined(new)


def _rows_of_junctions(neurites: Neurites, junction: int) -> Iterator[list[int]]:
    """The short paths from `junction` to itself and to the junctions of higher number."""
    limit = _LONGEST_RADII * max(neurites.radii[junction], 1.5)
    pending = [[junction]]
    while pending:
        path = pending.pop()
        if path[-1] >= junction:
            yield path
        if (neurites.degrees[path] - 2).sum() + 2 >= _MOST_LIMBS:
            continue
        left = limit - neurites.along(path)[-1]
        for node in neurites.beside(path[-1]):
            if node not in path and left > 0:
                onward = neurites.walk(path[-1], node, left)[1:]
                if neurites.degrees[onward[-1]] > 2 and onward[-1] not in path:
                    pending.append(path + onward)


def _as_crossing(neurites: Neurites, shared: list[int], limbs: list[Limb]) -> Crossing | None:
    """The best reading of `limbs`, which are in their order along `shared`, if it is plausible."""
    # Two limbs with one first node are a tiny loop, not two neurites.
    if not 4 <= len({limb.path[1] for limb in limbs}) == len(limbs):
        return None
    costs = mismatches(limbs)
    if (costs <= _MOST_DOUBT).any(axis=0).sum() < 4:
        return None
    pairs = sorted(combinations(range(len(limbs)), 2), key=costs.__getitem__)
    readings = [
        ((costs[one] + costs[other]) / 2, [one, other])
        for one, other in combinations((pair for pair in pairs if costs[pair] <= _MOST_DOUBT), 2)
        if len({*one, *other}) == 4
        and {shared[0], shared[-1]} <= {limbs[limb].path[0] for limb in (*one, *other)}
    ]
    if not readings:
        return None
    doubt, chosen = min(readings)
    doubt += _penalty(neurites, shared, [(limbs[one], limbs[other]) for one, other in chosen])
    # However straight one strand is, a sharp V in the other is two branches of a trifurcation.
    doubt = max(doubt, *(costs[pair] for pair in chosen))
    if doubt > _MOST_DOUBT:
        return None

    free = set(range(len(limbs))).difference(*chosen)
    for pair in pairs:
        if costs[pair] <= max(doubt, _MOST_DOUBT / 3) and free.issuperset(pair):
            free.difference_update(pair)
            chosen.append(pair)
    strands = [(limbs[one], limbs[other]) for one, other in chosen]
    return Crossing(shared, strands, [limbs[limb] for limb in sorted(free)], doubt)


def _penalty(neurites: Neurites, shared: list[int], strands: list[Strand]) -> float:
    """What speaks against two strands' crossing, other than their own mismatch."""
    limbs = [limb for strand in strands for limb in strand]
    radius = float(np.mean([limb.radius for limb in limbs]))
    if _may_be_soma(neurites, shared, strands):
        return np.inf
    along = neurites.along(shared) / radius
    starts, ends = along[np.transpose([_span(shared, strand) for strand in strands])]
    apart = max(starts.max() - ends.min() - 2, 0)
    stubs = sum(1 - limb.certainty for limb in limbs if not neurites.at_face[limb.path[-1]])
    return _PER_RADIUS * along[-1] + _PER_RADIUS_APART * apart + _PER_STUB * stubs


def _may_be_soma(neurites: Neurites, shared: list[int], strands: list[Strand]) -> bool:
    """Whether the shared nodes are thicker, or hold more light, than the strands account for."""
    radii, contrast = neurites.radii[shared], neurites.contrast[shared]
    calibres = [min(limb.radius for limb in strand) for strand in strands]
    if radii.max() >= max(float(soma_radius(min(calibres))), _SWELLING * max(calibres)):
        return True
    light = sum(max(limb.radius * limb.contrast for limb in strand) for strand in strands)
    return bool((radii * contrast).max() > _SWELLING * light)


def _span(shared: list[int], strand: Strand) -> list[int]:
    """Where along `shared` a strand enters and leaves."""
    return [shared.index(limb.path[0]) for limb in strand]
