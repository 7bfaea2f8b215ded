import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label

from neurolight.errors import InputError
from neurolight.filters import drop_small, grow_region
from neurolight.filters.regions import depths, thick_parts


@pytest.mark.parametrize("shape", [(12, 30, 25), (60, 50)])
@pytest.mark.parametrize("shell", [1, 2])
def test_growing_equals_scipys_propagation_above_the_shells_mean(shape, shell):
    probability = ndimage.gaussian_filter(np.random.default_rng(0).random(shape), 1).T
    seeds, cube = probability > np.quantile(probability, 0.998), np.ones((3,) * len(shape))
    threshold = probability[ndimage.binary_dilation(seeds, cube, shell) & ~seeds].mean()
    expected = ndimage.binary_propagation(seeds, cube, probability > threshold)
    assert seeds.sum() < expected.sum() < (probability > threshold).sum()
    np.testing.assert_array_equal(grow_region(probability, seeds, shell=shell), expected)


def test_the_floor_stops_a_flood():
    probability = np.array([[1, 0.11, 0.0, 0.0], [0.0, 0.0, 0.05, 0.05]])
    seeds = probability > 0.5
    assert grow_region(probability, seeds).sum() == 4
    assert grow_region(probability, seeds, floor=0.1).sum() == 2


@pytest.mark.parametrize("value", [False, True])
def test_no_seeds_or_only_seeds_stay_as_they_are(value):
    seeds = np.full((3, 4, 5), value)
    np.testing.assert_array_equal(grow_region(np.ones(seeds.shape), seeds), seeds)
    np.testing.assert_array_equal(drop_small(seeds, 60), seeds)


def test_seeds_of_another_shape_are_refused():
    with pytest.raises(InputError, match="shape"):
        grow_region(np.ones((4, 5)), np.ones((5, 4), bool))


@pytest.mark.parametrize(("shape", "share"), [((12, 30, 25), 0.07), ((60, 50), 0.3)])
def test_dropping_equals_scikit_images_at_full_connectivity(shape, share):
    mask = (np.random.default_rng(0).random(shape) < share).T
    pieces = label(mask, connectivity=mask.ndim)
    expected = mask & (np.bincount(pieces.ravel())[pieces] >= 5)
    np.testing.assert_array_equal(drop_small(mask, 5), expected)


@given(
    seed=st.integers(0, 999),
    planes=st.sampled_from([1, 14]),
    aspect=st.sampled_from([(1.0, 1.0, 1.0), (3.0, 1.0, 1.0), (0.5, 2.0, 1.0)]),
)
def test_depths_and_the_opening_agree_with_scipys_distance_transform(seed, planes, aspect):
    mask = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(planes, 40, 50)), 3)
    mask = mask > np.median(mask)
    flat, true = np.flatnonzero(mask), ndimage.distance_transform_edt(mask, aspect)
    found = depths(flat, mask.shape, np.array(aspect), 5)
    np.testing.assert_allclose(found, true[mask].clip(max=5), rtol=1e-6)
    opened = ndimage.distance_transform_edt(true <= 3, aspect) <= 3
    assert (
        thick_parts(flat, mask.shape, np.array(aspect), 3).tolist()
        == np.flatnonzero(opened).tolist()
    )
