import numpy as np
import pytest
from scipy import ndimage

from neurolight.data import make_phantom
from neurolight.data.manifest.reading import read_manifest
from neurolight.errors import InputError
from neurolight.filters import HessianFilter, screen_and_fuse
from neurolight.morphology import ThinningTracer, score_trees


def tube(sigma, shape=(32, 64, 96), spacing=(1, 1, 1), y=None):
    """A Gaussian tube of height 1 along x, through the middle."""
    zs, ys, _ = np.indices(shape)
    squares = ((zs - shape[0] // 2) * spacing[0]) ** 2 + (ys - (y or shape[1] // 2)) ** 2
    return np.exp(-squares / (2 * sigma**2))


def scores(mask, gold, spacing):
    return score_trees(gold, ThinningTracer().trace(mask, spacing, threshold=0.5))


@pytest.mark.parametrize("shape", [(32, 96, 96), (192, 192)])
def test_a_phantoms_mask_follows_its_tree(shape):
    phantom = make_phantom(shape, seed=7, difficulty=0.3)
    found = scores(
        HessianFilter().segment(phantom.image, phantom.spacing), phantom.tree, phantom.spacing
    )
    assert found.skeleton_precision > 0.98
    assert found.skeleton_recall > 0.9


def test_a_real_stack_that_is_mostly_zeros_is_segmented(real_data):
    entry = read_manifest(real_data / "diadem-op" / "manifest.csv")[0]
    image = entry.read_image()
    gold = entry.read_tracing(image.voxels.shape, image.spacing)
    mask = HessianFilter().segment(image.voxels, image.spacing)
    assert scores(mask, gold, image.spacing).skeleton_f1 > 0.97


@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image.astype(np.uint16) * 200 + 1000,
        lambda image: image.astype(np.int16) - 500,
        lambda image: image.astype(np.float32) * 1e-6,
        lambda image: np.asfortranarray(image * 1e6 - 3),
        lambda image: image.astype(np.float16),
    ],
)
def test_gain_offset_and_type_do_not_matter(convert):
    image = make_phantom((16, 64, 64), seed=1).image.clip(0, 255).astype(np.uint8)
    expected, response = HessianFilter().enhance(image), HessianFilter().enhance(convert(image))
    assert response.dtype == np.float32
    assert 0 <= response.min() < 0.5 < response.max() <= 1
    assert np.count_nonzero(abs(response - expected) > 0.01) <= np.count_nonzero(expected) / 100


NOISES = {
    "zeros": lambda rng, shape: np.zeros(shape, np.uint8),
    "constant": lambda rng, shape: np.full(shape, 0.3),
    "not a number": lambda rng, shape: np.full(shape, np.nan),
    "white": lambda rng, shape: rng.normal(size=shape),
    "correlated": lambda rng, shape: ndimage.gaussian_filter(rng.normal(size=shape), 1),
    "clipped": lambda rng, shape: rng.normal(-5, 5, shape).clip(0).astype(np.uint8),
    "single photons": lambda rng, shape: rng.poisson(0.02, shape),
    "shot noise on a slope": lambda rng, shape: rng.poisson(np.linspace(5, 100, shape[-1]), shape),
    "hot pixels": lambda rng, shape: rng.normal(size=shape) + 50 * (rng.random(shape) < 0.002),
}


@pytest.mark.parametrize("shape", [(24, 128, 128), (512, 512)])
@pytest.mark.parametrize("kind", NOISES)
def test_a_blank_or_pure_noise_gives_an_empty_mask(kind, shape):
    assert not HessianFilter().segment(NOISES[kind](np.random.default_rng(0), shape)).any()


@pytest.mark.parametrize("shape", [(1, 1), (2, 2, 2), (1, 40, 3), (40, 1, 1)])
def test_a_tiny_image_gives_an_empty_mask_of_its_shape(shape):
    mask = HessianFilter().segment(np.random.default_rng(0).random(shape))
    np.testing.assert_array_equal(mask, np.zeros(shape, bool), strict=True)


def test_a_tube_under_noise_of_its_own_height_is_found_and_nothing_else():
    clean = tube(2)
    mask = HessianFilter().segment(clean + np.random.default_rng(0).normal(size=clean.shape))
    assert mask.any(axis=(0, 1)).mean() > 0.9
    assert not mask[tube(2) < 0.01].any()


@pytest.mark.parametrize("height", [0.5, 1])
def test_a_tube_is_masked_to_its_width_at_half_height_however_bright(height):
    mask = HessianFilter().segment(height * tube(2, y=20) + tube(2, y=44))
    assert np.flatnonzero(mask[16, :32, 48]).tolist() == [18, 19, 20, 21, 22]


def test_the_spacing_makes_a_flattened_tube_round_again():
    image = tube(3, spacing=(3, 1, 1))
    as_cubes = HessianFilter(scale=1).enhance(image)[16, 32, 48]
    assert as_cubes < 0.5 < 0.8 < HessianFilter(scale=1).enhance(image, (1.5, 0.5, 0.5))[16, 32, 48]


def test_the_adaptive_scale_lifts_a_thick_faint_tube_that_a_fine_one_misses():
    image = tube(1, y=10) + 0.2 * tube(5, y=40)
    adaptive, fine = (HessianFilter(scale=s, faint=False).enhance(image) for s in (None, 1))
    assert adaptive[16, 40, 48] > 3 * fine[16, 40, 48]
    assert adaptive[16, 10, 48] > 0.8


@pytest.mark.parametrize("planes", [slice(None), 16])
def test_a_soma_is_filled(planes):
    z, y, x = np.indices((32, 64, 96))
    distance = np.sqrt((z - 16) ** 2 + (y - 32) ** 2 + (x - 30) ** 2)
    image = np.maximum(tube(1.5), distance < 11)[planes]
    assert (HessianFilter().enhance(image)[distance[planes] < 9] == 1).all()
    assert not HessianFilter().segment(image)[((distance > 13) & (tube(1.5) < 0.01))[planes]].any()


def test_a_faintly_predicted_neurite_is_kept_and_screened_noise_is_not():
    rng = np.random.default_rng(0)
    image = rng.poisson(30 + 20 * tube(1.5, y=12) + 3 * tube(1.5, y=32))
    probability = (tube(1.5, y=12) > 0.3) + 0.3 * (tube(1.5, y=32) > 0.3)
    probability[:, 46:] = 0.02
    mask = HessianFilter().segment(screen_and_fuse(image, probability))
    assert mask[16, 12].mean() > 0.9
    assert mask[14:19, 30:35].any(axis=(0, 1)).mean() > 0.9
    assert not mask[:, 42:].any()


def test_a_mask_that_is_fed_back_neither_swells_nor_shrinks():
    image = np.random.default_rng(0).poisson(30 + 15 * tube(2))
    first = mask = HessianFilter().segment(image)
    for _ in range(6):
        probability = ndimage.gaussian_filter(mask.astype(float), 0.7).clip(0, 1)
        mask = HessianFilter().segment(screen_and_fuse(image, probability))
    assert np.sqrt(mask.sum() / first.sum()) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "setting", [{"scale": 0}, {"scale": np.nan}, {"alpha": 0}, {"beta": -1}, {"min_length": -1}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        HessianFilter(**setting)
