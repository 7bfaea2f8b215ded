"""A tree as a graph: its pieces, somata and neighbourhoods, and rooting it anew."""

from dataclasses import replace

import numba
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from neurolight.arrays import Floats, Indices, Mask
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree


def edge_lengths(tree: Tree, aspect: Floats) -> Floats:
    """Each node's distance from its parent; 0 for a root."""
    lengths = np.linalg.norm((tree.points - tree.points[tree.parents]) * aspect, axis=1)
    return lengths * (tree.parents >= 0)


def label_pieces(count: int, edges: Indices) -> Indices:
    """The connected piece of each of `count` nodes, numbered from 0."""
    return _label_pieces(count, np.ascontiguousarray(edges, np.int64))


@numba.njit(cache=True)
def _label_pieces(count: int, edges: Indices) -> Indices:
    """By union-find. scipy would spend most of its time on checking a small graph."""
    above = np.arange(count)
    for edge in range(len(edges)):
        one, other = edges[edge, 0], edges[edge, 1]
        while above[one] != above[other]:
            if above[one] < above[other]:
                one, other = other, one
            above[one], one = above[other], above[one]
    # Each node lies above later ones only, so one pass numbers the pieces by their first nodes.
    pieces = 0
    for node in range(count):
        if above[node] == node:
            above[node] = pieces
            pieces += 1
        else:
            above[node] = above[above[node]]
    return above


def adjacency(count: int, edges: Indices) -> csr_array:
    """The symmetric matrix that sums each node's neighbours."""
    both_ways = np.concatenate([edges, edges[:, ::-1]])
    return csr_array((np.ones(len(both_ways)), tuple(both_ways.T)), shape=(count, count))


def averaged(edges: Indices, values: Floats, passes: int) -> Floats:
    """`values`, (N, C), after each node has `passes` times taken its neighbourhood's mean."""
    beside = adjacency(len(values), edges)
    sizes = 1 + beside.sum(axis=1)[:, None]
    for _ in range(passes):
        values = (values + beside @ values) / sizes
    return values


def smoothed(edges: Indices, values: Floats) -> Floats:
    """`values`, (N, C), smoothed along the paths. Those of tips and branch points stay."""
    beside = adjacency(len(values), edges)
    inner = beside.sum(axis=1)[:, None] == 2
    for _ in range(3):
        values = np.where(inner, values / 2 + beside @ values / 4, values)
    return values


def rooted(nodes: Tree, edges: Indices, roots: Indices) -> Tree:
    """The trees that `edges` grow from `roots`. Nodes that they do not reach are left out."""
    return rooted_with_order(nodes, edges, roots)[0]


def rooted_with_order(nodes: Tree, edges: Indices, roots: Indices) -> tuple[Tree, Indices]:
    """As `rooted`, with each node's former index."""
    hub = len(nodes)
    spokes = np.column_stack([roots, np.full(len(roots), hub)])
    order, parents = breadth_first_order(adjacency(hub + 1, np.vstack([edges, spokes])), hub)
    order = order[1:]
    place = np.full(hub + 1, -1)
    place[order] = np.arange(len(order))
    tree = Tree(nodes.points[order], place[parents[order]], nodes.radii[order], nodes.types[order])
    return tree, order


def root_of_each(tree: Tree) -> Indices:
    """The index of the root above each node, which names the node's connected part."""
    return _climb(tree.parents, tree.parents >= 0)


def is_soma(tree: Tree) -> Mask:
    """The nodes of a cell body. If whole trees have only the soma's type, it says nothing."""
    soma = tree.types == SOMA
    return ~soma if soma.all() and (tree.parents >= 0).any() else soma


def contracted(tree: Tree) -> Tree:
    """The tree with one node for each soma, and for each place where nodes are repeated.

    Files outline a soma with three or more nodes, and start a branch with a copy of the node
    that it leaves. Neither makes a tip or a branch point.
    """
    soma = is_soma(tree)
    repeated = np.all(tree.points == tree.points[tree.parents], axis=1)
    merges = (tree.parents >= 0) & (repeated | (soma & soma[tree.parents]))
    into = _climb(tree.parents, merges)
    types = np.where(soma | (tree.types != SOMA), tree.types, UNDEFINED)
    types[into[soma]] = SOMA
    parents = np.where(tree.parents >= 0, into[tree.parents], -1)
    return replace(tree, parents=parents, types=types).select(~merges)


def _climb(parents: Indices, climbs: Mask) -> Indices:
    """Each node's first ancestor, itself included, where `climbs` does not hold."""
    above = np.where(climbs, parents, np.arange(len(parents)))
    # The reach doubles in each round, so a chain of a million nodes takes twenty.
    while not np.array_equal(higher := above[above], above):
        above = higher
    return above
