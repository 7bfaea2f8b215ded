import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from neurolight.filters.foreground import Foreground, fill_pinholes


@given(seed=st.integers(0, 1000), shape=st.sampled_from([(1, 6, 6), (6, 6, 6)]))
def test_in_a_box_too_small_for_a_wide_hole_the_filling_is_scipys(seed, shape):
    mask = np.random.default_rng(seed).random(shape) < 0.7
    mask[0, 0, 0] = False
    voxels = np.argwhere(mask)
    filled = fill_pinholes(Foreground(voxels, np.ones(len(voxels)), shape, np.ones(3)))
    expected = ndimage.binary_fill_holes(mask.squeeze()).reshape(shape)
    assert filled.voxels.tolist() == np.argwhere(expected).tolist()
