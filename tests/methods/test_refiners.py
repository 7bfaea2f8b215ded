"""Each refiner on straight neurites along x, in the middle plane, whose labels can be foretold."""

import numpy as np
import pytest

from neurolight.io import Image
from neurolight.methods import Hessian, HessianFusion, OtsuFusion, TubeMining

SHAPE, Z = (17, 96, 120), 8


def from_axis(y):
    """Each voxel's distance from the line along x in row `y`."""
    planes, rows, _ = np.indices(SHAPE)
    return np.hypot(planes - Z, rows - y)


def bar(y, start, stop):
    """The region of a neurite three voxels thick."""
    return np.s_[Z - 1 : Z + 2, y - 1 : y + 2, start:stop]


@pytest.fixture
def probability():
    """Row 20 is confident and then faint. Row 45 is faint throughout, and touches neither."""
    probability = np.full(SHAPE, 0.002, np.float32)
    probability[bar(20, 10, 60)] = 0.9
    probability[bar(20, 60, 110)] = probability[bar(45, 10, 110)] = 0.3
    return probability


@pytest.fixture
def image():
    """Equally bright neurites in rows 20 and 45, over noise."""
    tubes = sum(200 * np.exp(-(from_axis(y) ** 2) / 4) for y in (20, 45))
    return Image(np.random.default_rng(0).normal(100 + tubes, 3).astype(np.float32))


@pytest.mark.parametrize("radius", [2, 3])
def test_mining_draws_a_tube_along_a_neurite_and_its_faint_part(image, probability, radius):
    label = TubeMining(radius=radius).refine(image, probability)
    np.testing.assert_array_equal(label[..., 15:105], from_axis(20)[..., 15:105] <= radius)


@pytest.mark.parametrize("refiner", [TubeMining, HessianFusion])
@pytest.mark.parametrize(("floor", "grows"), [(0.2, True), (0.4, False)])
def test_a_label_grows_only_through_what_is_above_the_floor(
    image, probability, refiner, floor, grows
):
    label = refiner(floor=floor).refine(image, probability)
    assert label[Z, 20, 15:55].all()
    assert set(label[Z, 20, 70:105]) == {grows}


@pytest.mark.parametrize(("min_voxels", "seeds"), [(90, True), (91, False)])
def test_a_small_object_seeds_no_mining(image, probability, min_voxels, seeds):
    probability[bar(45, 10, 20)] = 0.9  # 90 voxels
    label = TubeMining(min_voxels=min_voxels).refine(image, probability)
    assert set(label[Z, 45, 15:105]) == {seeds}


@pytest.mark.parametrize(("min_branch", "kept"), [(5, True), (15, False)])
def test_mining_prunes_short_branches(image, probability, min_branch, kept):
    probability[Z - 1 : Z + 2, 20:33, 39:42] = 0.9
    assert TubeMining(min_branch=min_branch).refine(image, probability)[Z, 28, 40] == kept


def test_fusion_keeps_the_neurite_that_the_prediction_reaches_and_no_other(image, probability):
    label = HessianFusion().refine(image, probability)
    assert label[Z, 20, 15:105].all()
    assert not label[from_axis(20) > 3].any()


@pytest.mark.parametrize(
    ("weights", "found"),
    [({"alpha": 1}, False), ({"alpha": 0.5}, True), ({"alpha": 0.5, "beta": 0}, False)],
)
def test_what_only_the_network_sees_enters_by_the_probabilitys_weight(
    image, probability, weights, found
):
    probability[bar(70, 10, 110)] = 0.9
    assert set(HessianFusion(**weights).refine(image, probability)[Z, 70, 15:105]) == {found}


def test_fusion_screens_on_a_scale_of_255(image, probability):
    below, above = (HessianFusion(delta=d).refine(image, probability) for d in (75, 78))
    assert below[Z, 20, 70:105].all()  # 0.3 is 76.5
    assert not above[Z, 20, 70:105].any()


def test_without_a_screen_and_a_weight_the_probability_has_no_say(image, probability):
    label = HessianFusion(alpha=1, delta=None).refine(image, probability)
    first = Hessian().segment(image)
    assert label[Z, 45, 15:105].all()
    assert (label ^ first).sum() < 0.05 * first.sum()


def test_otsus_fusion_keeps_a_blob_that_the_filter_would_not(image, probability):
    blob = np.s_[Z - 1 : Z + 2, 70:74, 30:34]
    probability[blob], image.voxels[blob] = 0.9, 300
    label = OtsuFusion().refine(image, probability)
    assert label[blob].all()
    assert label[Z, 20, 15:105].all()
    assert not label[Z, 45].any()
    assert not HessianFusion().refine(image, probability)[blob].any()
