"""The tree: a neuron's centreline as nodes that each know their parent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from neurolight.arrays import Floats, Indices, Mask, Points

UNDEFINED, SOMA = 0, 1
"""SWC's node types that have a meaning here. Others are kept as they come."""


@dataclass(frozen=True, eq=False)
class Tree:
    """One or several rooted trees, with every parent stored before its children.

    Attributes:
        points: Positions, (N, 3), as (z, y, x). In 2D, z is 0.
        parents: The index of each node's parent, or -1 for a root.
        radii: In the unit of x; 0 where the radius is not known.
        types: SWC's node types.
    """

    points: Points
    parents: Indices
    radii: Floats
    types: Indices

    def __post_init__(self) -> None:
        count = len(self.parents)
        if self.points.shape != (count, 3) or not self.radii.shape == self.types.shape == (count,):
            raise ValueError(f"a tree of {count} nodes needs one point, radius and type for each")
        if np.any((self.parents < -1) | (self.parents >= np.arange(count))):
            raise ValueError("each parent must be -1 or the index of an earlier node")

    @classmethod
    def from_nodes(
        cls,
        points: ArrayLike,
        parents: ArrayLike,
        radii: ArrayLike = 0.0,
        types: ArrayLike = UNDEFINED,
    ) -> Self:
        """Build a tree from (z, y, x) or (y, x) points. One radius or type serves all nodes."""
        parents = np.asarray(parents, dtype=np.int64)
        points = np.asarray(points, dtype=np.float64) if parents.size else np.empty((0, 3))
        if points.shape[-1] == 2:
            points = np.pad(points, ((0, 0), (1, 0)))
        return cls(
            points,
            parents,
            np.broadcast_to(radii, parents.shape).astype(np.float64),
            np.broadcast_to(types, parents.shape).astype(np.int64),
        )

    @classmethod
    def empty(cls) -> Self:
        """The tree of no nodes."""
        return cls.from_nodes([], [])

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def roots(self) -> Indices:
        """The indices of the nodes without a parent."""
        return np.flatnonzero(self.parents < 0)

    @property
    def edges(self) -> Indices:
        """Index pairs (child, parent), (E, 2)."""
        children = np.flatnonzero(self.parents >= 0)
        return np.column_stack([children, self.parents[children]])

    @property
    def degrees(self) -> Indices:
        """Each node's number of neighbours, which does not depend on where the root is."""
        return np.bincount(self.edges.ravel(), minlength=len(self))

    @property
    def length(self) -> float:
        """The summed length of the edges, in the unit of the points."""
        children, parents = self.edges.T
        return float(np.linalg.norm(self.points[children] - self.points[parents], axis=1).sum())

    @property
    def has_depth(self) -> bool:
        """Whether the nodes lie in more than one plane along z."""
        return bool((self.points[:, 0] != self.points[:1, 0]).any())

    def scaled(self, factors: Sequence[float]) -> Self:
        """Stretch by (z, y, x) or (y, x) factors. Radii follow x."""
        per_axis = (1.0, *factors)[-3:]
        return replace(self, points=self.points * per_axis, radii=self.radii * per_axis[-1])

    def flattened(self) -> Self:
        """The tree as it is seen in a projection along z."""
        return replace(self, points=self.points * (0, 1, 1))

    def select(self, keep: Mask) -> Self:
        """The nodes where `keep` holds. A node that loses its parent becomes a root."""
        new_index = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        parents = new_index[self.parents[keep]]
        return type(self)(self.points[keep], parents, self.radii[keep], self.types[keep])


def concatenate_trees(trees: Sequence[Tree]) -> Tree:
    """Several tracings as one, in which each keeps its roots."""
    starts = np.cumsum([0, *map(len, trees)])
    return Tree(
        np.vstack([tree.points for tree in trees]),
        np.hstack(
            [t.parents + (t.parents >= 0) * at for t, at in zip(trees, starts, strict=False)]
        ),
        np.hstack([tree.radii for tree in trees]),
        np.hstack([tree.types for tree in trees]),
    )
