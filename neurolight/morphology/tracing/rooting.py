"""Where each tree starts."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import highest_in_each
from neurolight.morphology.graph import averaged, label_pieces, rooted
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree

_SOMA_RADII, _SMALLEST_SOMA = 2.5, 4.0


def _thickest_nodes(pieces: Indices, radii: Floats) -> tuple[Indices, Mask]:
    """Each piece's thickest node, and whether it is a soma: several times the median's width."""
    thickest = highest_in_each(pieces, radii)
    medians = np.asarray(ndimage.median(radii, pieces, np.arange(len(thickest))))
    return thickest, radii[thickest] >= np.maximum(_SOMA_RADII * medians, _SMALLEST_SOMA)


def thickest_ends(pieces: Indices, edges: Indices, radii: Floats) -> Indices:
    """The tip of each piece near which it is thickest."""
    calibres = averaged(edges, radii[:, None], 50)[:, 0]
    is_tip = np.bincount(edges.ravel(), minlength=len(pieces)) <= 1
    return highest_in_each(pieces, np.where(is_tip, calibres, -1))


def root_at_somata(tree: Tree, aspect: Floats) -> Tree:
    """Root each piece at its soma, or without one at its thickest end."""
    if not len(tree):
        return tree
    pieces = label_pieces(len(tree), tree.edges)
    thickest, is_soma = _thickest_nodes(pieces, tree.radii)
    ends = thickest_ends(pieces, tree.edges, tree.radii)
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
