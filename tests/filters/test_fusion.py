import numpy as np
import pytest

from neurolight.errors import InputError
from neurolight.filters import fuse, screen_and_fuse


def test_fusion_is_the_papers_weighted_sum():
    image = np.array([[0, 100, 200]], np.uint8)
    fused = fuse(image, np.array([[1, 0, 0.5]]))
    assert fused[0] == pytest.approx([60, 70, 170])
    assert fused.dtype == np.float32


def test_the_map_still_brightens_an_image_that_is_all_negative():
    fused = fuse(np.array([[-30, -30, -10]], np.int16), np.array([[0, 1, 0]]), image_weight=0.5)
    assert fused[0] == pytest.approx([-15, -5, -5])


@pytest.mark.parametrize(
    ("probability", "weight", "complaint"),
    [
        (np.zeros((2, 3)), 0.7, "shape"),
        (np.full((2, 2), 255), 0.7, "scale it"),
        (np.full((2, 2), np.nan), 0.7, "scale it"),
        (np.zeros((2, 2)), 1.5, "image_weight"),
    ],
)
def test_what_cannot_be_fused_is_refused(probability, weight, complaint):
    with pytest.raises(InputError, match=complaint):
        fuse(np.ones((2, 2)), probability, image_weight=weight)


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
