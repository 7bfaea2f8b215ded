"""What every tracer promises."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.transform import Rotation

from neurolight.errors import InputError
from neurolight.morphology import (
    ArborTracer,
    PathTracer,
    ThinningTracer,
    Tree,
    rasterise,
    score_trees,
)

pytestmark = [
    pytest.mark.parametrize(
        "tracer",
        [ArborTracer(), PathTracer(), ThinningTracer()],
        ids=["arbors", "paths", "thinning"],
    ),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

# A trunk of 60 with two forks, whose twigs are 25 long: 160 in all.
FORKS = np.array([(0, -30), (0, 30), (-20, -45), (20, -45), (-20, 45), (20, 45)])


def forked(rotation, radius):
    points = rotation.apply(np.pad(FORKS, ((0, 0), (1, 0))))
    return Tree.from_nodes(points - points.min(axis=0) + 8.3, [-1, 0, 0, 0, 1, 1], radius)


def box_round(tree):
    return tuple(tree.points.max(axis=0).astype(int) + 9)


def assert_recovered(gold, traced):
    scores = score_trees(gold, traced)
    assert traced.length == pytest.approx(160, rel=0.08)
    assert (scores.branch_f1, scores.tip_f1, len(traced.roots)) == (1, 1, 1)
    assert scores.esa < 0.75


@given(seed=st.integers(0, 1000), radius=st.floats(1, 3.5))
def test_rasterising_then_tracing_recovers_length_and_branch_points(tracer, seed, radius):
    gold = forked(Rotation.random(rng=seed), radius)
    assert_recovered(gold, tracer.trace(rasterise(gold, box_round(gold))))


@given(angle=st.floats(0, 180), radius=st.floats(1, 3.5))
def test_a_flat_tree_is_recovered_from_a_2d_mask(tracer, angle, radius):
    gold = forked(Rotation.from_euler("x", angle, degrees=True), radius).flattened()
    traced = tracer.trace(rasterise(gold, box_round(gold)[1:]))
    assert_recovered(gold, traced)
    assert not traced.points[:, 0].any()


@pytest.mark.parametrize("axis", range(3))
def test_a_bar_of_odd_or_even_width_is_one_line(tracer, axis):
    for depth, height in [*product([1, 2, 3, 4], repeat=2), *product([3, 4, 6], repeat=2)]:
        mask = np.zeros((10, 10, 50), bool)
        mask[2 : 2 + depth, 2 : 2 + height, 4:46] = True
        traced = tracer.trace(np.moveaxis(mask, 2, axis))
        assert traced.degrees.max() == 2
        # Along z a thick bar cannot be told from a smear, so its ends are drawn further back.
        assert (32 if axis else 26) < traced.length < 44


@pytest.mark.parametrize("radius", [1.5, 3, 6])
def test_radii_are_those_of_the_mask(tracer, radius):
    gold = Tree.from_nodes([(8, 10, 10), (8, 35, 70)], [-1, 0], radius)
    traced = tracer.trace(rasterise(gold, (17, 46, 81)))
    assert np.median(traced.radii) == pytest.approx(radius, abs=0.5)


def test_a_mask_traces_the_same_however_it_is_stored(tracer):
    gold = forked(Rotation.identity(), 2)
    mask = rasterise(gold, box_round(gold))
    length = tracer.trace(mask).length
    holed = np.where(mask, 1, np.nan)
    holed[0] = 0
    for stored in mask * np.uint8(255), mask.astype(np.float16), mask * 900 - 7, holed:
        assert tracer.trace(stored).length == pytest.approx(length, rel=0.01)


def test_every_neuron_is_traced_and_a_lone_speck_is_not(tracer):
    mask = np.zeros((200, 100), bool)
    mask[10:13, 10:90] = mask[70:73, 10:60] = mask[180:183, 50:56] = True
    traced = tracer.trace(mask)
    assert sorted(traced.points[traced.roots, 1].round()) == [11, 71]


def test_a_threshold_leaves_out_what_stays_below_it(tracer):
    probability = np.zeros((80, 100), np.float32)
    probability[10:13, 10:90], probability[60:63, 10:90] = 0.9, 0.3
    assert len(tracer.trace(probability, threshold=0.5).roots) == 1
    assert len(tracer.trace(probability, threshold=0.1).roots) == 2


@pytest.mark.parametrize("threshold", [None, 0.5])
@pytest.mark.parametrize("value", [0, 1, np.nan])
def test_a_blank_volume_has_no_tree(tracer, value, threshold):
    assert not len(tracer.trace(np.full((5, 20, 20), value), threshold=threshold))


def test_pure_noise_has_no_tree(tracer):
    assert not len(tracer.trace(np.random.default_rng(0).poisson(30, (24, 128, 128))))


def test_a_flood_of_foreground_is_declined_with_a_warning(tracer, caplog):
    noise = np.random.default_rng(0).random((40, 256, 256), np.float32)
    assert not len(tracer.trace(noise, threshold=0.5))
    assert "50% of the volume is foreground" in caplog.text


@given(
    volume=arrays(np.uint8, array_shapes(min_dims=2, max_dims=3, max_side=14), fill=st.just(9)),
    threshold=st.none() | st.integers(0, 20),
)
def test_any_small_volume_gives_a_tree_inside_it(tracer, volume, threshold):
    traced = tracer.trace(volume, threshold=threshold)
    assert ((traced.points >= 0) & (traced.points <= np.subtract((1, *volume.shape)[-3:], 1))).all()
    assert (traced.radii > 0).all()


def test_a_chain_of_a_million_voxels_is_traced_whole(tracer):
    mask = np.zeros((3, 1_000_002), bool)
    mask[1, 1:-1] = True
    assert tracer.trace(mask).length == pytest.approx(1_000_000, abs=3)


@pytest.mark.parametrize(
    ("shape", "options", "complaint"),
    [
        ((4, 4, 4, 4), {}, "2D or 3D"),
        ((0, 4), {}, "2D or 3D"),
        ((4, 4), {"spacing": (1, 1, 1)}, "2 positive numbers"),
        ((4, 4), {"spacing": (1, 0)}, "2 positive numbers"),
        ((4, 4), {"threshold": np.nan}, "not a number"),
    ],
)
def test_bad_input_is_refused(tracer, shape, options, complaint):
    with pytest.raises(InputError, match=complaint):
        tracer.trace(np.zeros(shape), **options)
