"""Cutting the skeleton at every junction, and listing the links that could join it up again."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.filters.foreground import Foreground, highest_in_each
from neurolight.morphology.graph import label_pieces
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.skeleton import Skeleton

_SPANS = 4.0, 9.0, 20.0
"""A segment's heading at its end is taken over each of these lengths."""

_ALONG = np.linspace(0.1, 0.9, 9)[:, None, None]


@dataclass(frozen=True, eq=False)
class Links:
    """Unbranched segments, and the pairs of ports between which they might be joined.

    Ports 2k and 2k + 1 are the ends of segment k. After those come places on segments' sides.

    Attributes:
        places: Each port's place in the segments' chains.
        junctions: The junction at which each port was cut off, or -1.
        headings: Unit vectors out of each port, (P, spans, 3).
        pairs: The links, (L, 2). Link k stands for segment k itself, as far as there are segments.
    """

    segments: Skeleton
    places: Indices
    junctions: Indices
    headings: Floats
    pairs: Indices

    @classmethod
    def among(cls, skeleton: Skeleton) -> Self | None:
        """None if the skeleton has no segment."""
        segments, junction_of = _cut(skeleton)
        if not len(segments):
            return None
        chains = segments.chains
        ends = np.column_stack([chains.first, chains.last]).ravel()
        junctions, points = junction_of[chains.nodes[ends]], segments.points[chains.nodes[ends]]
        headings = _headings(segments, ends, np.resize([1, -1], len(ends)))

        ones, others = _nearest(points, points, p.RIVALS + 1)
        to_ends = np.sort(np.column_stack([ones, others])[ones // 2 != others // 2], axis=1)

        tips = np.flatnonzero(junctions < 0)
        aiming, sides = _sides_ahead(segments, ends[tips], headings[tips, 1])
        to_sides = np.column_stack([tips[aiming], len(ends) + np.arange(len(sides))])
        # A side stands for the end of that half of its segment from which the branch turns least.
        halves = [_headings(segments, sides, way) for way in (1, -1)]
        turns = [np.vecdot(half[:, 1], headings[tips[aiming], 1]) for half in halves]
        return cls(
            segments,
            np.append(ends, sides),
            np.append(junctions, np.full(len(sides), -1)),
            np.vstack([headings, np.where((turns[0] < turns[1])[:, None, None], *halves)]),
            np.vstack([np.arange(len(ends)).reshape(-1, 2), np.unique(to_ends, axis=0), to_sides]),
        )

    @cached_property
    def nodes(self) -> Indices:
        """Each port's node."""
        return self.segments.chains.nodes[self.places]

    @cached_property
    def owners(self) -> Indices:
        """Each port's segment."""
        return self.segments.chains.owners[self.places]

    @cached_property
    def is_end(self) -> Mask:
        return np.arange(len(self.places)) < 2 * len(self.segments.chains.first)

    @property
    def opposites(self) -> Indices:
        """For each end the other end of its segment, and for a side itself."""
        return np.arange(len(self.places)) ^ self.is_end

    @property
    def at_one_junction(self) -> Mask:
        ones, others = self.junctions[self.pairs.T]
        return (ones == others) & (ones >= 0)

    def behind(self, distances: Floats | float) -> Indices:
        """The places that lie so far into its segment from each port."""
        inward = np.resize([1, -1], len(self.places))
        return self.segments.chains.moved(self.places, np.multiply.outer(distances, inward))

    def lines(self) -> Points:
        """Some points along each link, in voxels, (points, L, 3)."""
        ones, others = self.segments.voxels[self.nodes[self.pairs.T]]
        return (1 - _ALONG) * ones + _ALONG * others

    def gaps(self, foreground: Foreground) -> Floats:
        """The length of each link that lies in the dark."""
        spans = np.subtract(*self.segments.points[self.nodes[self.pairs.T]])
        is_dark = (foreground.contrast_at(self.lines()) == 0) & ~self.at_one_junction
        return np.linalg.norm(spans, axis=1) * is_dark.mean(axis=0)


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)


def miss(spans: Floats, headings: Floats) -> Floats:
    """How badly a neurite that goes on along `headings` misses the points at `spans` from it."""
    aside = spans - headings * np.vecdot(spans, headings).clip(0)[..., None]
    return np.linalg.norm(aside, axis=-1) + p.DETOUR * np.linalg.norm(spans, axis=-1)


def _cut(skeleton: Skeleton) -> tuple[Skeleton, Indices]:
    """The skeleton without its junctions, and for each node the one that it lay next to, or -1.

    Junctions that overlap count as one, and take with them what lies between.
    """
    chains, edges = skeleton.chains, skeleton.edges
    ends = chains.nodes[[chains.first, chains.last]]
    is_short = chains.lengths < p.KNOT + skeleton.radii[ends].sum(axis=0)
    is_knot = (skeleton.degrees[ends] > 2).all(axis=0) & is_short
    cut = skeleton.degrees > 2
    cut[chains.nodes[is_knot[chains.owners]]] = True
    cut[ends[0, skeleton.degrees[ends[0]] == 2]] = True  # opens the rings
    keep = np.bincount(edges[~cut[edges].any(axis=1)].ravel(), minlength=len(cut)) > 0

    junctions = label_pieces(len(skeleton), edges[cut[edges].all(axis=1)])
    beside, somata = np.full(len(skeleton), -1), skeleton.somata.copy()
    for inner, outer in 2 * [edges.T, edges.T[::-1]]:
        beside[outer[cut[inner]]] = junctions[inner[cut[inner]]]
        # A neurite that forks as it leaves a soma becomes two that each start there.
        is_lost = ~keep[inner] & (somata[inner] >= 0)
        somata[outer[is_lost]] = somata[inner[is_lost]]
    return replace(skeleton, somata=somata).select(keep), beside[keep]


def _headings(segments: Skeleton, places: Indices, inward: Indices | int) -> Floats:
    """They leave out the last quarter of each span, which a junction may have bent."""
    chains, spans = segments.chains, np.array(_SPANS)[:, None]
    near = chains.moved(
        places, inward * np.minimum(spans, chains.lengths[chains.owners[places]]) / 4
    )
    far = chains.moved(places, inward * (spans + 1))
    return unit(segments.points[chains.nodes[near.T]] - segments.points[chains.nodes[far.T]])


def _nearest(points: Points, among: Points, most: int) -> tuple[Indices, Indices]:
    """Pairs of one of `points` and one of the `most` nearest within reach of it."""
    near = KDTree(among, balanced_tree=False).query(points, most, distance_upper_bound=p.REACH)[1]
    return np.nonzero(near < len(among))[0], near[near < len(among)]


def _sides_ahead(segments: Skeleton, tips: Indices, headings: Floats) -> tuple[Indices, Indices]:
    """Pairs of an index into `tips` and a place on another segment at which that tip aims."""
    chains = segments.chains
    points, owners = segments.points[chains.nodes], chains.owners
    ones, places = _nearest(points[tips] + p.REACH / 4 * headings, points, 48)
    misses = miss(points[places] - points[tips[ones]], headings[ones])
    best = highest_in_each(ones * len(chains.first) + owners[places], -misses)
    aimed = owners[places[best]]
    to_ends = chains.along[places[best]] - chains.along[[chains.first[aimed], chains.last[aimed]]]
    best = best[(aimed != owners[tips[ones[best]]]) & (np.abs(to_ends).min(axis=0) > 2)]
    best = best[np.lexsort((misses[best], ones[best]))]
    best = best[np.arange(len(best)) - ones[best].searchsorted(ones[best]) < p.SIDES]
    return ones[best], places[best]
