import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from neurolight.filters.cavities import fill_cavities
from neurolight.filters.foreground import Foreground
from neurolight.morphology import PathTracer

Z, Y, X = np.indices((20, 36, 48))
OFF_AXIS = np.hypot(Z - 10, (Y - 12 - X / 4) * 0.97)
TUBE, LUMEN = OFF_AXIS <= 6, OFF_AXIS <= 4
WALL = TUBE & ~LUMEN


def filled(contrast):
    lit = contrast > 0
    result = fill_cavities(Foreground(np.argwhere(lit), 1.0 * contrast[lit], lit.shape, np.ones(3)))
    assert (np.diff(result.flat) > 0).all()
    volume = np.zeros(lit.shape)
    volume.flat[result.flat] = result.contrast
    return volume


@given(seed=st.integers(0, 1000), shape=st.sampled_from([(1, 6, 6), (6, 6, 6)]))
def test_in_a_box_too_small_for_a_wide_hole_the_filling_is_scipys(seed, shape):
    mask = np.random.default_rng(seed).random(shape) < 0.7
    mask[0, 0, 0] = False
    expected = ndimage.binary_fill_holes(mask.squeeze()).reshape(shape)
    np.testing.assert_array_equal(filled(mask), expected)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 1, 0)])
@pytest.mark.parametrize("stain", [0, 0.5])
def test_a_tube_that_is_open_at_the_faces_gets_its_walls_contrast_throughout(axes, stain):
    hollow = 7 * (WALL + stain * LUMEN)
    np.testing.assert_array_equal(filled(hollow.transpose(axes)), 7 * TUBE.transpose(axes))


def test_small_holes_in_the_wall_let_nothing_out():
    result = filled(WALL & ((X % 12 > 2) | (np.abs(Z - 10) > 1))) > 0
    assert result[LUMEN].mean() > 0.99
    assert not result[~TUBE].any()


@pytest.mark.parametrize("planes", [slice(None), slice(9, 12), slice(10, 11)])
def test_a_flat_loop_stays_open(planes):
    loop = (np.hypot(np.hypot(Y - 18, X - 24) - 7, Z - 10) <= 2.5)[planes]
    np.testing.assert_array_equal(filled(loop), loop)


def test_the_space_among_dense_neurites_stays_open():
    rng, shape = np.random.default_rng(0), (32, 32, 32)
    ends = rng.uniform(0, 31, (2, 60, 3))
    axes = np.zeros(shape, bool)
    axes[*np.linspace(*ends, 80).round().astype(int).T] = True
    thicket = ndimage.binary_dilation(axes)
    assert (filled(thicket) <= ndimage.binary_fill_holes(thicket)).all()


def test_a_membrane_stain_is_traced_as_one_line():
    stain = ndimage.gaussian_filter(100.0 * WALL, (2, 0.8, 0.8))[::2]
    tree = PathTracer().trace(
        stain + np.random.default_rng(0).normal(20, 3, stain.shape), (2, 1, 1)
    )
    assert tree.length == pytest.approx(47 / 0.97, rel=0.1)
