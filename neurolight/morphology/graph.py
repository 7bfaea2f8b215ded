"""A tree as an undirected graph: its pieces, its neighbourhoods, and rooting it anew."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from neurolight.arrays import Floats, Indices
from neurolight.morphology.tree import Tree


def edge_lengths(tree: Tree, aspect: Floats) -> Floats:
    """Each node's distance from its parent; 0 for a root."""
    lengths = np.linalg.norm((tree.points - tree.points[tree.parents]) * aspect, axis=1)
    return lengths * (tree.parents >= 0)


def label_pieces(count: int, edges: Indices) -> Indices:
    """The connected piece of each of `count` nodes, numbered from 0."""
    return connected_components(adjacency(count, edges), directed=False)[1].astype(np.int64)


def adjacency(count: int, edges: Indices) -> csr_array:
    """The symmetric matrix that sums each node's neighbours."""
    both_ways = np.concatenate([edges, edges[:, ::-1]])
    return csr_array((np.ones(len(both_ways)), tuple(both_ways.T)), shape=(count, count))


def averaged(tree: Tree, values: Floats, passes: int) -> Floats:
    """`values`, (N, C), after each node has `passes` times taken its neighbourhood's mean."""
    beside, sizes = adjacency(len(tree), tree.edges), 1 + tree.degrees[:, None]
    for _ in range(passes):
        values = (values + beside @ values) / sizes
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
