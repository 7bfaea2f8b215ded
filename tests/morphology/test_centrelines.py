import numpy as np
import pytest

from neurolight.morphology import Tree, rasterise
from neurolight.morphology.centrelines import every_line, is_skeleton

FORK = Tree.from_nodes([(5, 30, 5), (5, 30, 40), (9, 5, 70), (2, 55, 70)], [-1, 0, 1, 1])


@pytest.mark.parametrize("shape", [(60, 80), (12, 60, 80)])
def test_a_skeleton_is_told_from_a_mask(shape):
    assert is_skeleton(rasterise(FORK, shape, min_radius=0))
    assert not is_skeleton(rasterise(FORK, shape, min_radius=1))
    assert not is_skeleton(np.zeros(shape, bool))


def test_a_labels_gaps_and_short_lines_are_kept():
    mask = np.zeros((40, 90), bool)
    mask[5, 5:40] = mask[5, 45:80] = mask[30, 5:11] = True
    tree = every_line(mask)
    assert (len(tree.roots), tree.length) == (3, pytest.approx(34 + 34 + 5))
