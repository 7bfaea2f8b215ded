from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special
from torch.nn import functional as F

from neurolight import InputError
from neurolight.inference import Tiler
from neurolight.volumes.tiles import blend


def noise(shape):
    return np.random.default_rng(0).normal(50, 9, shape).astype(np.float32)


def standard(volume):
    return (volume - volume.mean(dtype=float)) / (volume.std(dtype=float) or 1)


def predict(tiler, network, volume, multiple):
    normalised = standard(volume).astype(np.float32)
    return blend(
        volume.shape,
        tiler.tiles(volume.shape, multiple),
        lambda tile: tiler.predict_tile(network, normalised[tile.region], tile, multiple),
    )


@given(
    shape=st.lists(st.integers(1, 40), min_size=2, max_size=3),
    tile=st.integers(6, 30),
    overlap=st.integers(0, 12),
    multiple=st.sampled_from([1, 4, 16]),
)
def test_any_shape_is_covered_exactly_once_by_tiles_that_fit(shape, tile, overlap, multiple):
    def pointwise(images):
        assert all(side % multiple == 0 for side in images.shape[2:])
        assert max(images.shape[2:]) <= max(tile, multiple)
        return images

    axes, volume = len(shape), noise(shape)
    tiler = Tiler((tile,) * axes, (overlap,) * axes)
    probability = predict(tiler, pointwise, volume, multiple=(multiple,) * axes)
    np.testing.assert_allclose(probability, special.expit(standard(volume)), atol=1e-5)


@given(shape=st.tuples(st.integers(1, 70), st.integers(1, 70)), tile=st.integers(4, 30))
def test_a_network_of_one_size_gets_whole_tiles(shape, tile):
    def pointwise(images):
        assert images.shape[2:] == (tile, tile)
        return images

    probability = predict(Tiler((tile, tile)), pointwise, noise(shape), multiple=None)
    np.testing.assert_allclose(probability, special.expit(standard(noise(shape))), atol=1e-5)


@pytest.mark.parametrize("multiple", [(1, 1, 1), None])
def test_tile_borders_leave_no_seam(multiple):
    volume = ndimage.gaussian_filter(noise((40, 120, 90)), 3)
    whole = special.expit(ndimage.uniform_filter(standard(volume), 5, mode="constant"))

    def error(overlap):
        tiler = Tiler((32, 40, 40), (overlap,) * 3)
        tiled = predict(tiler, lambda x: F.avg_pool3d(x, 5, 1, 2), volume, multiple=multiple)
        return np.abs(tiled - whole).max()

    assert error(0) > 0.1
    assert error(16) < 1e-3


def test_tiles_lie_on_the_grid_of_the_networks_pooling():
    def blocky(images):
        return F.interpolate(F.avg_pool2d(images, 8), scale_factor=8)

    volume = noise((104, 88))
    whole = blocky(torch.from_numpy(standard(volume))[None, None]).sigmoid()[0, 0]
    tiled = predict(Tiler((43, 35), (5, 9)), blocky, volume, multiple=(8, 8))
    np.testing.assert_allclose(tiled, whole, atol=1e-5)


def test_a_tile_of_the_wrong_rank_is_refused():
    with pytest.raises(InputError, match="give 3 sizes"):
        predict(Tiler((64, 64)), lambda x: x, noise((4, 4, 4)), multiple=(1, 1, 1))


@pytest.mark.parametrize("turn", [lambda v: v[::-1], lambda v: np.rot90(v, axes=(1, 2))])
def test_averaging_makes_a_lopsided_network_symmetric(turn):
    def lopsided(images):
        return images.roll((1, 1, 2), (2, 3, 4))

    def mismatch(tiler):
        volume = noise((6, 8, 10))
        plain, turned = (
            predict(tiler, lopsided, v, multiple=(2,) * 3) for v in (volume, turn(volume))
        )
        return np.abs(turn(plain) - turned).max()

    assert mismatch(Tiler()) > 0.1
    assert mismatch(Tiler(average="flips_and_turns")) < 1e-5


def test_each_view_is_turned_back_before_it_is_averaged():
    volume = noise((5, 9))
    averaged = predict(Tiler(average="flips_and_turns"), lambda x: x, volume, multiple=(4, 4))
    np.testing.assert_allclose(averaged, special.expit(standard(volume)), atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "multiple"),
    [
        ((40, 200, 200), (16, 16, 16)),
        ((21, 150, 333), (1, 16, 16)),
        ((40, 200, 200), None),
        ((900, 1500), (4, 4)),
    ],
)
def test_skipping_keeps_a_neurites_probability_and_spares_most_of_the_noise(shape, multiple):
    def network(images):
        seen.append(images.numel())
        assert not any(n % step for n, step in zip(images.shape[2:], multiple or (), strict=False))
        return (F.avg_pool3d if images.ndim == 5 else F.avg_pool2d)(images, 3, 1, 1)

    line = np.zeros(shape, bool)
    line[(slice(3, 6),) * (len(shape) - 2) + (slice(20, 23),)] = True
    volume, results, work = noise(shape) + 25 * line, [], []
    for skip in False, True:
        seen, tiler = [], Tiler(None if multiple else (16, 64, 64), skip_empty=skip)
        results.append(predict(tiler, network, volume, multiple))
        work.append(sum(seen))
    np.testing.assert_allclose(results[1][line], results[0][line], atol=1e-6)
    assert work[1] < work[0] / 3


@pytest.mark.parametrize(
    ("tile", "cube", "multiple", "suited"),
    [
        (None, (16, 64, 64), (16, 16, 16), (16, 272, 272)),
        (None, (16, 64, 64), (8, 8, 8), (112, 272, 272)),
        (None, (8, 24, 24), (4, 4, 4), (8, 272, 272)),
        (None, (1, 64, 64), (1, 16, 16), (112, 272, 272)),
        (None, (16, 64, 64), None, (16, 64, 64)),
        ((48, 96, 96), (16, 64, 64), (16, 16, 16), (48, 96, 96)),
    ],
)
def test_the_default_tile_is_no_longer_than_a_thin_cube(tile, cube, multiple, suited):
    assert Tiler(tile).suited_to(cube, multiple).tile == suited


def test_tiles_of_one_grid_step_overlap_and_hold_no_padding():
    tiles = Tiler((16, 32, 32)).tiles((37, 32, 32), (16, 16, 16))
    assert [(t.region[0].start, t.region[0].stop) for t in tiles] == [(0, 16), (10, 26), (21, 37)]
    assert not np.any([tile.padding for tile in tiles])


def test_padding_does_not_repeat_the_last_plane_and_so_double_its_noise():
    def across_planes(images):
        return images + images.roll(-1, 2)

    probability = predict(Tiler(), across_planes, noise((5, 64, 64)), multiple=(8, 8, 8))
    np.testing.assert_allclose(special.logit(probability).std(axis=(1, 2)), 2**0.5, rtol=0.05)


@given(
    length=st.integers(1, 200),
    tile=st.integers(4, 70),
    overlap=st.integers(0, 40),
    multiple=st.sampled_from([None, (1,), (4,), (16,)]),
)
def test_the_description_is_true_of_the_tiles(length, tile, overlap, multiple):
    tiler, multiple = Tiler((tile, tile), (overlap, overlap)), multiple and multiple * 2
    told = tiler.describe(2, multiple)
    spans = [tile.region[0] for tile in tiler.tiles((length, 1), multiple)]
    assert all(span.stop - span.start <= told["tile"][0] for span in spans)
    assert not any(span.start % told["grid"][0] for span in spans)
    assert all(a.stop - b.start >= told["overlap"][0] for a, b in pairwise(spans))
