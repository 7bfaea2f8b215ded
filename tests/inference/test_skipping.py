import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight.inference.skipping import find_signal, plan_patches


def noise(shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("shape", [(30, 90, 90), (400, 400), (1, 1, 1), (1, 33)])
def test_noise_a_slope_and_a_blank_hold_no_signal(shape):
    slope = np.linspace(-1, 1, shape[-1], dtype=np.float32)
    for block in noise(shape), noise(shape) + slope, np.full(shape, 0.3, np.float32):
        assert not len(find_signal(block))


def test_a_faint_neurite_is_found_beside_a_bright_one_and_without_noise():
    lines = np.zeros((20, 100, 100), np.float32)
    lines[8:11, 20:23], lines[8:11, 70:73] = 30, 1.5
    for block in lines + noise(lines.shape), lines / 100:
        points = find_signal(block)
        assert len(np.unique(points[abs(points[:, 1] - 71) < 3, 2])) > 40


def test_the_inside_of_a_wide_soma_is_signal():
    assert len(find_signal(np.full((8, 8, 8), 20, np.float32))) == 4**3


@given(seed=st.integers(0, 999), count=st.integers(1, 80), step=st.sampled_from([1, 4, 16, 24]))
def test_each_point_is_kept_once_and_seen_with_its_surroundings(seed, count, step):
    shape = np.array([48, 240, 192])
    points = np.random.default_rng(seed).integers(shape // 2, size=(count, 3)) * 2
    times = np.zeros(shape, np.uint8)
    for seen, kept in plan_patches(points, shape, (step,) * 3):
        times[kept] += 1
        (start, stop), (low, high) = (
            np.array([(s.start, s.stop) for s in r]).T for r in (seen, kept)
        )
        own = points[((points >= low) & (points < high)).all(axis=1)]
        assert not (start % step).any()
        assert not (stop % step).any()
        assert (start <= np.maximum(own - 8, 0)).all()
        assert (stop >= np.minimum(own + 10, shape)).all()
    assert times.max() == 1
    assert times[tuple(points.T)].all()
