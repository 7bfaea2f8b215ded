"""A tree as the scores see it: points about a voxel apart, except those under an ignore mask."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from neurolight.arrays import Floats, Indices, Mask, Points
from neurolight.errors import InputError
from neurolight.morphology.graph import root_of_each
from neurolight.morphology.nearest import SegmentIndex
from neurolight.morphology.tree import Tree

ROUNDING = 1e-7
"""Slack in voxels, so that a length that lies on a limit stays there when the trees move."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A tree with its edges cut as Vaa3D cuts them, into even pieces under 1.5 voxels long.

    Attributes:
        tree: The same shape with a node at each sample.
        repeats: How often Vaa3D counts each node: once for each edge that samples it.
        kept: The nodes that lie on an edge and outside the ignore mask.
    """

    tree: Tree
    repeats: Indices
    kept: Mask

    @classmethod
    def along(cls, tree: Tree, ignore: Mask | None = None, most: float = np.inf) -> Self:
        """Sample a tree in voxels, unless that takes over `most` samples."""
        if not np.isfinite(tree.points).all():
            raise InputError("a tree has a position that is not a finite number")
        is_child = tree.parents >= 0
        parents = np.where(is_child, tree.parents, np.arange(len(tree)))
        back = tree.points[parents] - tree.points
        steps = np.floor(np.linalg.norm(back, axis=1) + 0.5 + ROUNDING)
        if (count := np.maximum(steps, 1).sum()) > most:
            raise InputError(
                f"a tree is too long to sample at every voxel and node: {count:,.0f} samples are "
                f"over the limit of {most:,}; check that it is in voxels, or score it in parts"
            )

        # Each node becomes a run of samples that starts after its parent and ends at itself.
        runs = np.maximum(steps, 1).astype(np.int64)
        last = np.cumsum(runs) - 1
        node = np.repeat(np.arange(len(tree)), runs)
        index = np.arange(len(node))
        points = tree.points[node] + ((last[node] - index) / runs[node])[:, None] * back[node]
        previous = index - 1
        previous[last - runs + 1] = np.where(is_child, last[parents], -1)
        sampled = Tree.from_nodes(points, previous)

        # An edge under half a voxel long is sampled at its child alone.
        repeats = is_child[node] + np.bincount(last[parents[steps > 0]], minlength=len(node))
        return cls(sampled, repeats, (sampled.degrees > 0) & ~is_ignored(points, ignore))

    @cached_property
    def lengths(self) -> Floats:
        """The length that counts of each of the tree's edges: half for each end that is kept."""
        edges = self.tree.edges
        children, parents = self.tree.points[edges.T]
        return np.linalg.norm(children - parents, axis=1) * self.kept[edges].mean(axis=1)

    @cached_property
    def edges(self) -> Indices:
        """The tree's edges, (E, 2), with those that enter the mask shrunk to their kept end."""
        edges = self.tree.edges
        return np.where(self.kept[edges], edges, edges[:, ::-1])

    @cached_property
    def parts(self) -> Indices:
        """Each sample's connected part of the whole tree, named by its root."""
        return root_of_each(self.tree)

    @cached_property
    def index(self) -> SegmentIndex:
        """The kept edges, labelled by their part."""
        edges = self.edges[self.kept[self.edges[:, 0]]]
        return SegmentIndex.build(self.tree.points[edges], self.parts[edges[:, 0]])

    def index_by(self, labels: Indices) -> SegmentIndex:
        """The kept edges, with a label for each sample. An edge between two labels is halved."""
        if np.array_equal(labels, self.parts):
            return self.index
        edges = self.edges[self.kept[self.edges[:, 0]]]
        mixed = labels[edges[:, 0]] != labels[edges[:, 1]]
        edges, mixed = np.vstack([edges, edges[mixed, ::-1]]), np.append(mixed, mixed[mixed])
        segments = self.tree.points[edges]
        segments[mixed, 1] = segments[mixed].mean(axis=1)
        return SegmentIndex.build(segments, labels[edges[:, 0]])

    def share_out(self, lengths: Floats, among: Mask) -> Floats:
        """Each sample's length, when each edge gives its own evenly to those ends in `among`."""
        takes = among[self.edges]
        shares = takes * (lengths / np.maximum(takes.sum(axis=1), 1))[:, None]
        return np.bincount(self.edges.ravel(), shares.ravel(), len(self.tree)).astype(np.float64)

    @property
    def ignored_points(self) -> Points:
        """The samples under the mask."""
        return self.tree.points[~self.kept & (self.tree.degrees > 0)]

    def distances_to(self, other: Self) -> Floats:
        """Each kept sample's distance to what is kept of the other tree; 0 for the rest."""
        distances = np.zeros(len(self.tree))
        distances[self.kept] = other.index.distances(self.tree.points[self.kept])
        return distances


def is_ignored(points: Points, ignore: Mask | None) -> Mask:
    """Which points fall in a voxel of the mask. A 2D mask holds for every z."""
    ignored = np.zeros(len(points), dtype=np.bool_)
    if ignore is not None:
        voxels = np.floor(points[:, -ignore.ndim :] + 0.5)
        inside = np.all((voxels >= 0) & (voxels < ignore.shape), axis=1)
        ignored[inside] = ignore[tuple(voxels[inside].astype(np.int64).T)]
    return ignored
