import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import euler_number, label

from neurolight.filters.foreground import Foreground
from neurolight.filters.skeleton import skeletonise


def topology(mask):
    return label(mask, connectivity=3).max(), euler_number(mask, connectivity=3)


@given(seed=st.integers(0, 1000), depth=st.sampled_from([1, 12]))
def test_thinning_keeps_components_loops_and_cavities(seed, depth):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(depth, 24, 24)), 1) > 0
    voxels = np.argwhere(mask)
    left = skeletonise(Foreground(voxels, np.ones(len(voxels)), mask.shape, np.ones(3)))
    skeleton = np.zeros_like(mask)
    skeleton[tuple(voxels[left].T)] = True
    assert topology(skeleton) == topology(mask)
    assert left.mean() < 0.6
