import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from neurolight.filters.thickness import depths, thick_parts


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
