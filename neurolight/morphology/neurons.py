"""The neurons of a tracing: which nodes each has, its number, and whether it leaves its image.

A neuron is one tree. Those with a soma are numbered first, and otherwise they keep the order of
their roots, which is also how an SWC file is written.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from neurolight.arrays import Indices, Mask, Spacing
from neurolight.filters.stacks import aspect_of
from neurolight.morphology.graph import edge_lengths, is_soma, label_pieces, root_of_each, rooted
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree
from neurolight.volumes.blocks import AnyVolume

_EDGE_PIXELS, _EDGE_PLANES = 3.0, 1.0
"""How far short of the image's edge a tracer stops, beyond the neurite's radius."""


def split_neurons(tree: Tree) -> list[Tree]:
    """Each neuron as a tree of its own, in the order of their numbers.

    A tree that joins several somata is cut midway between them.
    """
    tree, neurons = label_neurons(tree)
    places, parts = np.full(len(tree) + 1, -1), []
    for nodes in group_by(neurons, len(tree.roots)):
        places[nodes] = np.arange(len(nodes))
        parents = places[tree.parents[nodes]]
        parts.append(Tree(tree.points[nodes], parents, tree.radii[nodes], tree.types[nodes]))
    return parts


def label_neurons(tree: Tree) -> tuple[Tree, Indices]:
    """The same nodes with one tree for each neuron, and each node's neuron, counted from 0."""
    soma = is_soma(tree)
    tree = replace(tree, types=np.where(soma | (tree.types != SOMA), tree.types, UNDEFINED))
    tree = _cut_between_somata(tree, soma)
    parts, roots = root_of_each(tree), tree.roots
    numbers = np.zeros(len(tree), np.int64)
    numbers[roots[np.argsort(~np.isin(roots, parts[soma]), kind="stable")]] = range(len(roots))
    return tree, numbers[parts]


def group_by(labels: Indices, count: int) -> list[Indices]:
    """For each label from 0 to `count` - 1, the indices that have it, in rising order."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends)[:count]


def rooted_at_somata(tree: Tree) -> Tree:
    """Root each tree that has one soma at that soma."""
    parts, tops = root_of_each(tree), _tops(tree, is_soma(tree))
    tops = tops[np.bincount(parts[tops])[parts[tops]] == 1]
    if (tree.parents[tops] < 0).all():
        return tree
    roots = np.arange(len(tree))
    roots[parts[tops]] = tops
    return rooted(tree, tree.edges, roots[tree.roots])


def leave_image(tree: Tree, shape: tuple[int, ...], spacing: Spacing | None = None) -> list[bool]:
    """For each neuron of a tree in voxels, whether it reaches the edge of an image of `shape`."""
    tree, neurons = label_neurons(tree)
    sides = np.array((1, *shape)[-3:])
    aspect = aspect_of(spacing, len(spacing or shape))
    reach = tree.radii[:, None] / aspect + (_EDGE_PLANES, _EDGE_PIXELS, _EDGE_PIXELS)
    is_near = np.minimum(tree.points, sides - 1 - tree.points) < reach
    return (np.bincount(neurons, is_near[:, sides > 1].any(axis=1)) > 0).tolist()


def cut_out(tree: Tree, mask: AnyVolume) -> Tree:
    """A tree in voxels without the nodes in a mask, and without the edges that cross it."""
    steps = np.ceil(2 * edge_lengths(tree, np.ones(3))).astype(np.int64) + 1
    nodes = np.repeat(np.arange(len(tree)), steps)
    shares = (np.arange(len(nodes)) - (firsts := np.cumsum(steps) - steps)[nodes]) / steps[nodes]
    along = tree.points[nodes] + shares[:, None] * (tree.points[tree.parents] - tree.points)[nodes]
    voxels = np.rint(along[:, -mask.ndim :]).astype(np.int64).clip(0, np.subtract(mask.shape, 1))
    is_in = mask[tuple(voxels.T)]
    crosses = np.bincount(nodes, is_in, len(tree)) > 0
    tree = replace(tree, parents=np.where(crosses, -1, tree.parents)).select(~is_in[firsts])
    return tree.select((tree.degrees > 0) | (tree.types == SOMA))


def _tops(tree: Tree, soma: Mask) -> Indices:
    """The first node of each soma."""
    return np.flatnonzero(soma & ~(soma[tree.parents] & (tree.parents >= 0)))


def _cut_between_somata(tree: Tree, soma: Mask) -> Tree:
    """Give each node to the soma that is nearest along the tree."""
    if np.bincount(root_of_each(tree)[_tops(tree, soma)]).max(initial=0) < 2:
        return tree
    edges = tree.edges
    children, parents = edges.T
    lengths = edge_lengths(tree, np.ones(3))[children]
    graph = csr_array((lengths, edges.T.astype(np.int32)), shape=(len(tree), len(tree)))
    *_, nearest = dijkstra(
        graph, directed=False, indices=np.flatnonzero(soma), return_predecessors=True, min_only=True
    )
    bodies = label_pieces(len(tree), edges[soma[edges].all(axis=1)])
    owners = np.where(nearest < 0, -1, bodies[nearest.clip(0)])
    cut = tree.parents.copy()
    cut[children[owners[children] != owners[parents]]] = -1
    return replace(tree, parents=cut)
