"""Where each tree starts."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from neurolight.morphology.tracing.foreground import highest_in_each
from neurolight.morphology.tracing.graph import averaged, label_pieces, rooted
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree

_SOMA_RADII, _SMALLEST_SOMA = 3.0, 3.0


def root_at_somata(tree: Tree) -> Tree:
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
    return rooted(replace(tree, types=types), tree.edges, np.where(is_soma, thickest, ends))
