"""Centrelines as a graph, which unlike a tree may hold loops."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numba
import numpy as np
from numpy.typing import ArrayLike

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.filters.foreground import highest_in_each
from neurolight.morphology.graph import edge_lengths, label_pieces, rooted_with_order
from neurolight.morphology.tree import Tree

Graph: TypeAlias = tuple[Indices, Indices, Points]


@dataclass(frozen=True, eq=False)
class Neurites:
    """Nodes along the neurites' axes, and the edges between them.

    Attributes:
        points: (N, 3), as (z, y, x), in voxels along x.
        radii: (N,), in the same unit.
        lengths: The length of neurite that each node stands for, (N,). A bridge adds none.
        contrast: How far each node is above the background, (N,).
        trust: From 0 for a node that may be noise to 1 for one that cannot be, (N,).
        edges: Pairs of nodes, (E, 2).
        aspect: A voxel's sides, (3,), in units of its side along x.
        shape: The box, (z, y, x), in voxels.
    """

    points: Points
    radii: Floats
    lengths: Floats
    contrast: Floats
    trust: Floats
    edges: Indices
    aspect: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls, tree: Tree, contrast: Floats, trust: Floats, aspect: Floats, shape: tuple[int, ...]
    ) -> Self:
        """The graph of a tree that is in voxels."""
        points, lengths = tree.points * aspect, edge_lengths(tree, aspect)
        return cls(points, tree.radii, lengths, contrast, trust, tree.edges, aspect, shape)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def voxels(self) -> Points:
        """The points in voxel coordinates."""
        return np.clip(self.points / self.aspect, 0, np.subtract(self.shape, 1))

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.edges.ravel(), minlength=len(self))

    @property
    def tips(self) -> list[int]:
        return np.flatnonzero(self.degrees == 1).tolist()

    @property
    def junctions(self) -> list[int]:
        return np.flatnonzero(self.degrees > 2).tolist()

    @cached_property
    def pieces(self) -> Indices:
        """The connected piece of each node, numbered from 0."""
        return label_pieces(len(self), self.edges)

    @cached_property
    def piece_lengths(self) -> Floats:
        """The length of each piece, as far as it is trusted."""
        return np.bincount(self.pieces, self.lengths * self.trust).astype(np.float64)

    @cached_property
    def usual_radius(self) -> float:
        return float(np.median(self.radii))

    @cached_property
    def at_face(self) -> Mask:
        """The nodes whose neurite touches a face of the box, and so may go on beyond it."""
        room = np.minimum(self.points, np.subtract(self.shape, 1) * self.aspect - self.points)
        touches = room < np.maximum(self.radii[:, None] + 1, 0.6 * self.aspect)
        return touches @ np.greater(self.shape, 1)

    @cached_property
    def graph(self) -> Graph:
        """For compiled code: where each node's neighbours start, all of those, and the points."""
        one, other = self.edges.T
        pairs = np.unique(np.concatenate([one * len(self) + other, other * len(self) + one]))
        nodes, neighbours = np.divmod(pairs, max(len(self), 1))
        starts = np.searchsorted(nodes, np.arange(len(self) + 1))
        return starts, neighbours, np.ascontiguousarray(self.points)

    def distances(self, pairs: Indices) -> Floats:
        """The straight distance between each pair of nodes."""
        return np.linalg.norm(self.points[pairs[:, 0]] - self.points[pairs[:, 1]], axis=1)

    def along(self, path: list[int]) -> Floats:
        """How far along `path` each of its nodes lies."""
        return lengths_along(self.points, np.array(path))

    def beside(self, node: int) -> list[int]:
        starts, neighbours, _ = self.graph
        return neighbours[starts[node] : starts[node + 1]].tolist()

    def walk(self, start: int, first: int, limit: float) -> list[int]:
        """The nodes from `start` through `first` to the next tip or junction, or past `limit`."""
        return _walk(*self.graph, start, first, float(limit))

    def explore(self, start: int, first: int, limit: float) -> tuple[Indices, Indices]:
        """The nodes from `start` through `first`, down every branch until just past `limit`.

        Returns:
            The nodes, and for each the place among them of the one before it, or -1.
        """
        return explore_from(*self.graph, start, first, float(limit))

    def edge_numbers(self, pairs: ArrayLike) -> Indices:
        """Where in `edges` each pair of neighbours is, whichever way round."""
        own, wanted = (
            np.sort(as_pairs(ends), axis=1) @ [len(self), 1] for ends in (self.edges, pairs)
        )
        order = np.argsort(own)
        return order[np.searchsorted(own, wanted, sorter=order)]

    def joined(self, pairs: ArrayLike) -> Self:
        """With a new edge between each pair of nodes."""
        return replace(self, edges=np.vstack([self.edges, as_pairs(pairs)]))

    def cut(self, pairs: ArrayLike) -> Self:
        """Without the edge between each pair of neighbours."""
        return replace(self, edges=np.delete(self.edges, self.edge_numbers(pairs), axis=0))

    def with_copies(self, nodes: list[int]) -> Self:
        """With a copy of each of `nodes` after the last node. The copies have no edges."""
        return self._of_rows(np.append(np.arange(len(self)), nodes).astype(np.int64), self.edges)

    def select(self, keep: Mask) -> Self:
        """The nodes where `keep` holds, numbered anew, and the edges between them."""
        edges = (np.cumsum(keep) - 1)[self.edges[keep[self.edges].all(axis=1)]]
        return self._of_rows(np.flatnonzero(keep), edges)

    def as_tree(self) -> tuple[Tree, Indices]:
        """A graph without loops as a tree in voxels, and the number that each node has here."""
        nodes = Tree.from_nodes(self.voxels, np.full(len(self), -1), self.radii)
        return rooted_with_order(nodes, self.edges, highest_in_each(self.pieces, self.trust))

    def _of_rows(self, rows: Indices, edges: Indices) -> Self:
        values = self.points, self.radii, self.lengths, self.contrast, self.trust
        points, radii, lengths, contrast, trust = (column[rows] for column in values)
        return type(self)(points, radii, lengths, contrast, trust, edges, self.aspect, self.shape)


def as_pairs(pairs: ArrayLike) -> Indices:
    """Pairs of nodes as an array, (P, 2), even if there are none."""
    return np.asarray(pairs, np.int64).reshape(-1, 2)


@numba.njit(cache=True)
def _distance(points: Points, one: int, other: int) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (points[one, axis] - points[other, axis]) ** 2
    return math.sqrt(squared)


@numba.njit(cache=True)
def lengths_along(points: Points, path: Indices) -> Floats:
    along = np.zeros(len(path))
    for k in range(1, len(path)):
        along[k] = along[k - 1] + _distance(points, path[k - 1], path[k])
    return along


@numba.njit(cache=True)
def _walk(
    starts: Indices, neighbours: Indices, points: Points, start: int, first: int, limit: float
) -> list[int]:
    path, length = [start, first], 0.0
    while True:
        before, node = path[-2], path[-1]
        length += _distance(points, before, node)
        if length >= limit or node == start or starts[node + 1] - starts[node] != 2:
            return path
        one, other = neighbours[starts[node] : starts[node] + 2]
        path.append(other if one == before else one)


@numba.njit(cache=True)
def explore_from(
    starts: Indices, neighbours: Indices, points: Points, start: int, first: int, limit: float
) -> tuple[Indices, Indices]:
    nodes, before, along = [start, first], [-1, 0], [0.0, _distance(points, start, first)]
    place = 1
    while place < len(nodes):
        node = nodes[place]
        for other in neighbours[starts[node] : starts[node + 1]]:
            if along[place] < limit and other not in nodes:
                nodes.append(other)
                before.append(place)
                along.append(along[place] + _distance(points, node, other))
        place += 1
    return np.array(nodes), np.array(before)
