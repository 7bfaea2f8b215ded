"""Where each tree starts."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from neurolight.arrays import Floats
from neurolight.morphology.graph import averaged, label_pieces, rooted
from neurolight.morphology.tracing.foreground import highest_in_each
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree

_SOMA_RADII, _SMALLEST_SOMA = 2.5, 4.0


def root_at_somata(tree: Tree, aspect: Floats) -> Tree:
    """Root each piece at its soma, or without one at its thickest end.

    A soma is the thickest node of a piece, if that is several times as thick as the median.
    """
    if not len(tree):
        return tree
    pieces = label_pieces(len(tree), tree.edges)
    thickest = highest_in_each(pieces, tree.radii)
    medians = np.asarray(ndimage.median(tree.radii, pieces, np.arange(len(thickest))))
    is_soma = tree.radii[thickest] >= np.maximum(_SOMA_RADII * medians, _SMALLEST_SOMA)
    calibres = averaged(tree, tree.radii[:, None], 50)[:, 0]
    ends = highest_in_each(pieces, np.where(tree.degrees <= 1, calibres, -1))
    types = np.full(len(tree), UNDEFINED)
    types[thickest[is_soma]] = SOMA
    tree = rooted(replace(tree, types=types), tree.edges, np.where(is_soma, thickest, ends))
    return _without_insides(tree, aspect)


def _without_insides(tree: Tree, aspect: Floats) -> Tree:
    """Make each soma one node, from which its neurites run straight to its surface."""
    pieces = label_pieces(len(tree), tree.edges)
    roots = highest_in_each(pieces, tree.parents < 0)[pieces]
    distances = np.linalg.norm((tree.points - tree.points[roots]) * aspect, axis=1)
    within = (tree.types[roots] == SOMA) & (distances < tree.radii[roots])
    # A neurite that comes back past the soma is within its ball too, but not joined to it there.
    parts = label_pieces(len(tree), tree.edges[within[tree.edges].all(axis=1)])
    inside = (parts == parts[roots]) & (tree.parents >= 0) & (tree.degrees > 1)
    parents = np.where((tree.parents >= 0) & inside[tree.parents], roots, tree.parents)
    return replace(tree, parents=parents).select(~inside)
