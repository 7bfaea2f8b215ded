import numpy as np
import pytest
from scipy import ndimage

from neurolight.filters.exclusion import with_ground, with_level


def test_the_ground_keeps_its_level_and_grain_and_takes_no_neurite_along():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 20, (160, 200)), 1)
    image = (noise + np.linspace(100, 130, 160)[:, None]).astype(np.float32)
    image[:, 95:98] += 200
    excluded = np.zeros(image.shape, bool)
    excluded[:, 100:] = True
    filled = with_ground(np.where(excluded, 4095, image), excluded)
    assert np.array_equal(filled[~excluded], image[~excluded])
    assert filled[excluded].max() < 160
    assert filled[:30, 100:].mean() == pytest.approx(103, abs=4)
    assert filled[-30:, 100:].mean() == pytest.approx(127, abs=4)
    blurred = [ndimage.gaussian_laplace(each, 1.5)[:, 110:].std() for each in (filled, image)]
    assert blurred[0] == pytest.approx(blurred[1], rel=0.25)


def test_a_mask_stays_one_even_where_whole_planes_are_excluded():
    mask, excluded = np.zeros((3, 40, 40), np.uint8), np.zeros((3, 40, 40), bool)
    mask[:, 10:13], excluded[0], excluded[:, :, 20:] = 255, True, True
    assert np.array_equal(with_ground(mask, excluded), mask * ~excluded)


def test_a_volume_in_blocks_gets_the_median_of_what_is_left():
    volume, excluded = np.full((2, 40, 40), 7, np.uint16), np.zeros((2, 40, 40), bool)
    volume[:, :30], volume[:, 35], excluded[:, :30] = 900, 50, True
    assert with_level(volume, excluded)[1, :, 3].tolist() == [7] * 35 + [50] + [7] * 4
