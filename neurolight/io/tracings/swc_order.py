"""The order of an SWC file's nodes, from which NEURON takes its sections."""

import numpy as np

from neurolight.morphology.graph import is_soma, root_of_each, rooted
from neurolight.morphology.tree import Tree


def in_section_order(tree: Tree) -> Tree:
    """The same nodes and edges, depth first from each soma, and a soma's own nodes first.

    NEURON starts a section wherever a node's parent is not the line before it, and neither
    NEURON nor NeuroM takes a soma that hangs from a neurite.
    """
    tree = _rooted_at_somata(tree)
    parents, sizes = tree.parents.tolist(), [1] * (len(tree) + 1)
    for node in reversed(range(len(tree))):
        sizes[parents[node]] += sizes[node]
    # A subtree takes the next free lines of its parent's. The last entry serves the roots.
    lines, free = [0] * len(tree) + [-1], [0] * (len(tree) + 1)
    # NEURON measures a fork on the second line from the soma's centre, so plain stems go first.
    odd_stems = is_soma(tree)[tree.parents] & (tree.parents >= 0) & (tree.degrees != 2)
    for node in np.lexsort((odd_stems, ~is_soma(tree), tree.parents)).tolist():
        lines[node] = free[parents[node]]
        free[parents[node]] += sizes[node]
        free[node] = lines[node] + 1
    order = np.argsort(lines[:-1])
    new_parents = np.array(lines)[tree.parents[order]]
    return Tree(tree.points[order], new_parents, tree.radii[order], tree.types[order])


def _rooted_at_somata(tree: Tree) -> Tree:
    """Root each tree that has one soma at that soma."""
    soma, parts = is_soma(tree), root_of_each(tree)
    tops = np.flatnonzero(soma & ~(soma[tree.parents] & (tree.parents >= 0)))
    tops = tops[np.bincount(parts[tops])[parts[tops]] == 1]
    if (tree.parents[tops] < 0).all():
        return tree
    roots = np.arange(len(tree))
    roots[parts[tops]] = tops
    return rooted(tree, tree.edges, roots[tree.roots])
