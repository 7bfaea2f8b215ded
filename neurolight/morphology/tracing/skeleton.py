"""The neurites' centrelines as a graph that may have loops, and its chains between junctions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numba
import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.morphology.graph import adjacency, label_pieces, smoothed
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.somata import Somata

_COLUMNS = "voxels", "radii", "contrast", "strength", "bulk", "trust", "somata"


@dataclass(frozen=True, eq=False)
class Chains:
    """Paths from one tip or junction to the next, stored one after the other.

    Attributes:
        nodes: The skeleton's nodes along them. A place is an index into this.
        first, last: Each chain's first and last place.
        along: The distance to each place, which runs on from one chain to the next.
    """

    nodes: Indices
    first: Indices
    last: Indices
    along: Floats

    @property
    def lengths(self) -> Floats:
        return self.along[self.last] - self.along[self.first]

    @cached_property
    def owners(self) -> Indices:
        """The chain of each place."""
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)

    def moved(self, places: Indices, distances: Floats | float) -> Indices:
        """The places that lie `distances` further on, or back if negative, in the same chains."""
        chains = self.owners[places]
        there = np.interp(self.along[places] + distances, self.along, np.arange(len(self.along)))
        return np.rint(there).astype(np.int64).clip(self.first[chains], self.last[chains])


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Nodes about a voxel apart.

    Attributes:
        voxels: Their positions, (N, 3).
        contrast: How far each lies above the background.
        strength: 1 at the least contrast at which a neurite may end there, and 2 at twice that.
        bulk: The mean contrast round each node, as a share of its own. It tells a thin neurite
            from two that lie side by side better than the radius does.
        trust: From 0 to 1, how sure it is that each node lies on a neurite.
        somata: The soma that each node starts from, or -1.
        edges: Pairs of nodes, (E, 2).
        shape: The box, (z, y, x).
        aspect: The voxel's sides at which neurites look round.
    """

    voxels: Points
    radii: Floats
    contrast: Floats
    strength: Floats
    bulk: Floats
    trust: Floats
    somata: Indices
    edges: Indices
    shape: tuple[int, ...]
    aspect: Floats

    def __len__(self) -> int:
        return len(self.voxels)

    @cached_property
    def points(self) -> Points:
        """The positions in the space where neurites look round."""
        return self.voxels * self.aspect

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.edges.ravel(), minlength=len(self))

    @cached_property
    def pieces(self) -> Indices:
        """The connected piece of each node."""
        return label_pieces(len(self), self.edges)

    @cached_property
    def lengths(self) -> Floats:
        """Each node's share of the length: half of each of its edges."""
        steps = np.linalg.norm(np.subtract(*self.points[self.edges.T]), axis=1)
        return np.bincount(self.edges.ravel(), steps.repeat(2), len(self)) / 2

    @cached_property
    def margins(self) -> Floats:
        """How far each node's surface lies from the nearest face of the box."""
        to_faces = np.minimum(self.voxels, np.subtract(self.shape, 1) - self.voxels) * self.aspect
        return to_faces[:, np.greater(self.shape, 1)].min(axis=1, initial=np.inf) - self.radii

    @cached_property
    def chains(self) -> Chains:
        beside = adjacency(len(self), self.edges)
        nodes, first = _walk(beside.indptr.astype(np.int64), beside.indices.astype(np.int64))
        steps = np.linalg.norm(np.diff(self.points[nodes], axis=0, prepend=0), axis=1)
        steps[first] = 1
        return Chains(nodes, first, np.append(first, len(nodes))[1:] - 1, steps.cumsum())

    def select(self, keep: Mask) -> Self:
        edges = (keep.cumsum() - 1)[self.edges[keep[self.edges].all(axis=1)]]
        return replace(self, edges=edges, **{name: getattr(self, name)[keep] for name in _COLUMNS})

    def without(self, nodes: Indices) -> Self:
        return self.select(np.bincount(nodes, minlength=len(self)) == 0)

    def twinned(self, nodes: Indices) -> Self:
        """With a copy of each of some nodes, joined to it."""
        rows = np.append(np.arange(len(self)), nodes)
        edges = np.vstack([self.edges, np.c_[nodes, len(self) + np.arange(len(nodes))]])
        return replace(self, edges=edges, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def bridged(self, pairs: Indices) -> Self:
        """With a straight path between each pair of nodes, which earns next to no trust."""
        steps = np.linalg.norm(np.subtract(*self.points[pairs.T]), axis=1).astype(np.int64).clip(2)
        paths, last = np.repeat(np.arange(len(pairs)), steps - 1), np.cumsum(steps - 1) - 1
        shares = 1 - (1 + last[paths] - np.arange(len(paths))) / steps[paths]
        ones, others = pairs[paths].T
        old = {name: getattr(self, name) for name in _COLUMNS}
        new = {name: ((1 - shares) * x[ones].T + shares * x[others].T).T for name, x in old.items()}
        new["trust"] *= np.minimum(p.BRIDGE / steps[paths], 1)
        new["somata"] = np.full(len(paths), -1)
        nodes = len(self) + np.arange(len(paths))
        before = np.where(np.diff(paths, prepend=-1) > 0, ones, nodes - 1)
        edges = np.vstack([self.edges, np.c_[before, nodes], np.c_[nodes[last], pairs[:, 1]]])
        columns: dict[str, Any] = {
            name: np.concatenate([old[name], new[name]]) for name in _COLUMNS
        }
        return replace(self, edges=edges, **columns)

    def outside(self, somata: Somata) -> Self:
        """Without what lies in the cell bodies. A tip at one's surface starts from it."""
        if not len(somata.voxels):
            return self
        index = KDTree(somata.voxels * self.aspect, balanced_tree=False)
        gaps, nearest = index.query(self.points, distance_upper_bound=p.STEM)
        rest = replace(self, somata=np.append(somata.labels, -1)[nearest]).select(gaps > p.RIM)
        return replace(rest, somata=np.where(rest.degrees == 1, rest.somata, -1))

    def smoothed(self) -> Self:
        """Without the staircase of the voxels. Tips and junctions stay where they are."""
        values = smoothed(self.edges, np.column_stack([self.voxels, self.radii]))
        return replace(self, voxels=values[:, :3], radii=values[:, 3])


@numba.njit(cache=True)
def _walk(starts: Indices, beside: Indices) -> tuple[Indices, Indices]:
    """The chains' nodes and first places. A ring is one chain, from any node round to it."""
    degrees, walked = np.diff(starts), np.zeros(len(beside), np.bool_)
    nodes, first = [0][:0], [0][:0]
    for rings in (False, True):
        for origin in np.flatnonzero((degrees == 2) == rings):
            for step in range(starts[origin], starts[origin + 1]):
                if walked[step]:
                    continue
                first.append(len(nodes))
                nodes.append(int(origin))
                while not walked[step]:
                    node, back = beside[step], starts[beside[step]]
                    while beside[back] != nodes[-1]:
                        back += 1
                    walked[step] = walked[back] = True
                    nodes.append(node)
                    if degrees[node] == 2:
                        step = 2 * starts[node] + 1 - back
    return np.array(nodes), np.array(first)
