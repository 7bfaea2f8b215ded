"""A tree's somata, repeated nodes and connected parts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Mask
from neurolight.morphology.tree import SOMA, Tree


def root_of_each(tree: Tree) -> NDArray[np.int64]:
    """The index of the root above each node, which names the node's connected part."""
    return _climb(tree.parents, tree.parents >= 0)


def is_soma(tree: Tree) -> Mask:
    """The nodes of a cell body. Where every node has the soma's type, the type says nothing."""
    soma = tree.types == SOMA
    return ~soma if soma.all() else soma


def contracted(tree: Tree) -> Tree:
    """The tree with one node for each soma, and for each place where nodes are repeated.

    Files outline a soma with three or more nodes, and start a branch with a copy of the node
    that it leaves. Neither makes a tip or a branch point.
    """
    soma = is_soma(tree)
    repeated = np.all(tree.points == tree.points[tree.parents], axis=1)
    merges = (tree.parents >= 0) & (repeated | (soma & soma[tree.parents]))
    into = _climb(tree.parents, merges)
    types = np.where(soma | (tree.types != SOMA), tree.types, 0)
    types[into[soma]] = SOMA
    parents = np.where(tree.parents >= 0, into[tree.parents], -1)
    return replace(tree, parents=parents, types=types).select(~merges)


def _climb(parents: NDArray[np.int64], climbs: Mask) -> NDArray[np.int64]:
    """Each node's first ancestor, itself included, where `climbs` does not hold."""
    above = np.where(climbs, parents, np.arange(len(parents)))
    # The reach doubles in each round, so a chain of a million nodes takes twenty.
    while not np.array_equal(higher := above[above], above):
        above = higher
    return above
