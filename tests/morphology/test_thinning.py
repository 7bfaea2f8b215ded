import numpy as np
import pytest

from neurolight.morphology import ThinningTracer


@pytest.mark.parametrize(("spur", "tips"), [(2, 2), (12, 3)])
def test_a_spur_counts_only_if_it_stands_out_of_its_parent(spur, tips):
    mask = np.zeros((40, 80), bool)
    mask[10:17, 5:75] = mask[17 : 17 + spur, 40] = True
    assert (ThinningTracer().trace(mask).degrees == 1).sum() == tips


def test_a_spur_along_z_is_measured_with_the_spacing():
    mask = np.zeros((8, 9, 80), bool)
    mask[2, 4, 5:75] = mask[2:5, 4, 40] = True
    assert ThinningTracer().trace(mask).degrees.max() == 2
    assert ThinningTracer().trace(mask, (4, 1, 1)).degrees.max() == 3


@pytest.mark.parametrize(("share", "rows"), [(0, {5, 15, 25}), (0.3, {5, 15}), (1, {5})])
def test_pieces_far_shorter_than_the_longest_are_dropped_however_thick(share, rows):
    mask = np.zeros((40, 220), bool)
    mask[5, 5:205] = mask[15, 5:85] = mask[22:29, 5:55] = True
    tree = ThinningTracer(min_share=share).trace(mask)
    assert {min(5, 15, 25, key=lambda row: abs(row - y)) for y in tree.points[:, 1]} == rows
