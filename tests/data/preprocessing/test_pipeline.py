import numpy as np
import pytest

from neurolight.data import Preprocessing
from neurolight.data.preprocessing.resampling import resampled
from neurolight.errors import InputError
from neurolight.inference.skipping import find_signal
from neurolight.volumes.blocks import LazyVolume

NAMES = ["mean_variance", "local", "percentiles", "equalise"]
SHAPES = [(20, 200, 230), (300, 330)]


def normalised(voxels, name="local"):
    return Preprocessing(name).normalised(voxels)[...]


def tissue(shape, level=150.0, noise=3.0):
    """Noise, with a neurite 6 sigmas bright along the row 40."""
    voxels = np.random.default_rng(0).normal(level, noise, shape).astype(np.float32)
    voxels[..., 40, :] += 6 * noise
    return voxels


def disc(shape, radius):
    y, x = np.ogrid[: shape[-2], : shape[-1]]
    return np.broadcast_to(np.hypot(y - 130, x - 120) < radius, shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_faint_neurite_keeps_its_contrast_beside_a_soma_that_stays_solid(shape):
    voxels, soma = tissue(shape), disc(shape, 45)
    voxels[soma] = 4095
    result = normalised(voxels)
    assert np.median(result[..., 40, :]) == pytest.approx(np.arcsinh(6 / 2), abs=0.1)
    assert result[soma] == pytest.approx(np.arcsinh((4095 - 150) / 6), abs=0.15)


def test_the_contrast_follows_a_background_and_a_noise_that_change():
    result = normalised(np.hstack([tissue((200, 320)), tissue((200, 320), 400, 9)]))
    for side in result[:, :220], result[:, -220:]:
        assert np.median(side) == pytest.approx(0, abs=0.05)
        assert np.median(side[40]) == pytest.approx(np.arcsinh(6 / 2), abs=0.15)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(45, 270, 300), (500, 530)])
def test_a_voxel_is_the_same_whichever_region_is_read(name, shape):
    voxels = tissue(shape) + np.linspace(0, 50, shape[-1], dtype=np.float32)
    voxels[..., -70:] = 0
    lazy = Preprocessing(name).normalised(voxels)
    whole, rng = lazy[...], np.random.default_rng(0)
    for _ in range(6):
        region = tuple(slice(at, at + 23) for at in rng.integers(shape))
        assert np.array_equal(lazy[region], whole[region])


@pytest.mark.parametrize("name", NAMES[1:])
def test_a_tile_of_a_huge_volume_reads_little_of_it(name):
    sizes, rng = [], np.random.default_rng(0)

    def read(region):
        shape = [side.stop - side.start for side in region]
        sizes.append(np.prod(shape))
        return rng.integers(100, 110, shape, np.uint8)

    huge = LazyVolume((5000, 9000, 9000), np.dtype(np.uint8), read, (32, 128, 128))
    assert Preprocessing(name).normalised(huge)[800:816, 900:964, 900:964].shape == (16, 64, 64)
    assert max(sizes) < 6e6
    assert sum(sizes) < 1e8


@pytest.mark.parametrize("value", [0, 4095])
@pytest.mark.parametrize("shape", SHAPES)
def test_padding_becomes_background_and_its_blended_edge_no_neurite(shape, value):
    voxels = tissue(shape)
    voxels[..., 150:], voxels[..., 149] = value, (value + 150) / 2
    result = normalised(voxels)
    assert not result[..., 149:].any()
    assert np.median(result[..., 50:, 130:147]) == pytest.approx(0, abs=0.05)
    assert np.median(result[..., 40, :147]) == pytest.approx(np.arcsinh(6 / 2), abs=0.15)


@pytest.mark.parametrize("ground", [0, 20])
@pytest.mark.parametrize("shape", SHAPES)
def test_without_noise_the_typical_neurite_is_given_30_sigmas(shape, ground):
    mask = disc(shape, 25).copy()
    mask[..., 40, :] = True
    result = normalised(np.where(mask, 255, ground).astype(np.uint8))
    assert not result[~mask].any()
    assert result[mask] == pytest.approx(np.arcsinh(30 / 2))


def test_noise_that_is_cut_off_at_zero_is_not_blown_up():
    result = normalised(np.maximum(tissue((20, 100, 100), level=0), 0))
    assert np.median(result[:, 40]) == pytest.approx(np.arcsinh(6 / 2), abs=0.2)


@pytest.mark.parametrize("side", [250, 500, 900])
def test_resampled_noise_is_as_strong_at_a_neurites_scale_as_any_other(side):
    voxels, preprocessing = tissue((600, 600), noise=3)[50:], Preprocessing("local")
    other = resampled(voxels, (side, side))
    result = preprocessing.normalised(other, preprocessing.measure(other, original=voxels))[...]
    means = np.sinh(result).reshape(side // 10, 10, side // 10, 10).mean(axis=(1, 3))
    assert 10 * means.std() == pytest.approx(0.5, rel=0.25)


def test_sparse_photon_counts_are_not_blown_up_after_resampling():
    counts = np.random.default_rng(0).poisson(0.15, (300, 300))
    preprocessing, coarse = Preprocessing("local"), resampled(counts, (200, 200))
    statistics = preprocessing.measure(coarse, original=counts)
    assert 1 < statistics.least_noise / coarse[...].std() < 1.5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (2, 70, 9), (9, 70, 70)])
@pytest.mark.parametrize("value", [np.uint16(0), np.float64(0.1), True])
def test_a_constant_image_becomes_zero(name, shape, value):
    result = normalised(np.full(shape, value), name)
    assert result.dtype == np.float32
    assert not result.any()


@pytest.mark.parametrize("name", NAMES)
def test_gain_and_offset_do_not_matter(name):
    voxels = tissue((100, 100)).round()
    assert normalised(voxels / 64 + 5, name) == pytest.approx(normalised(voxels, name), abs=1e-3)


def test_percentiles_and_equalisation_agree_with_numpy_and_scikit_image():
    from skimage.exposure import equalize_hist

    voxels = tissue((4, 64, 96)).round().astype(np.uint8)
    low, high = np.percentile(voxels, [1, 99.9])
    assert normalised(voxels, "percentiles") == pytest.approx((voxels - low) / (high - low))
    assert normalised(voxels, "equalise") == pytest.approx(equalize_hist(voxels), abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_skipping_finds_a_neurite_and_a_soma_and_not_the_noise(name):
    voxels = np.random.default_rng(0).normal(150, 3, (16, 256, 256))
    voxels[6:10, 39:43] += 15
    voxels[4:12][disc((8, 256, 256), 24)] += 60
    preprocessing = Preprocessing(name)
    points = find_signal(preprocessing.standardised(preprocessing.normalised(voxels)[...]))
    assert len(set(points[abs(points[:, 1] - 40) <= 2, 2])) == 128
    assert [8, 130, 120] in points.tolist()
    assert not (points[:, 1] > 180).any()


def test_an_unknown_normalisation_is_refused():
    with pytest.raises(InputError, match="did you mean 'equalise'"):
        Preprocessing("equalize")
