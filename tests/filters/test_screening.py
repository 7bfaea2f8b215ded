import numpy as np
import pytest

from neurolight.errors import InputError
from neurolight.filters import screen_and_fuse


@pytest.mark.parametrize("background", [0, 1000])
def test_the_fusion_has_the_values_worked_out_on_paper(background):
    image, probability = np.full((64, 64), background, np.uint16), np.zeros((64, 64))
    image[30, 30:34] += np.array([200, 100, 100, 0], np.uint16)
    probability[30, 30:34] = [1, 3 / 255, 1 / 255, 0.5]
    expected = np.zeros((64, 64))
    expected[30, 30:34] = [160 + 40, 80 + 40 * 3 / 255, 0, 20]
    np.testing.assert_allclose(screen_and_fuse(image, probability), expected, atol=0.01)
    np.testing.assert_allclose(
        screen_and_fuse(image, probability, alpha=4, beta=1), expected, atol=0.01
    )


@pytest.mark.parametrize("setting", [{"alpha": -1}, {"alpha": 0, "beta": 0}, {"delta": 255}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        screen_and_fuse(np.ones((8, 8)), np.ones((8, 8)), **setting)
