import numpy as np
import pytest
from scipy import ndimage

from neurolight.data import make_phantom, read_manifest
from neurolight.errors import InputError
from neurolight.morphology import PathTracer, ThinningTracer, Tree, rasterise, score_trees
from neurolight.morphology.tree import SOMA

trace = PathTracer().trace


def line(start, end, radius=1.5):
    return Tree.from_nodes([start, end], [-1, 0], radius)


def drawn(shape, *trees):
    return np.any([rasterise(tree, shape) for tree in trees], axis=0)


@pytest.fixture(scope="module")
def phantom():
    return make_phantom((192, 192), seed=1, difficulty=0.1)


@pytest.mark.parametrize("shape", [(192, 192), (24, 96, 96)])
@pytest.mark.parametrize("spacing_known", [True, False])
def test_a_raw_phantom_is_traced_to_half_a_voxel(shape, spacing_known):
    phantom = make_phantom(shape, seed=2, difficulty=0.2)
    traced = trace(phantom.image, phantom.spacing if spacing_known else None)
    scores = score_trees(phantom.tree, traced)
    assert scores.skeleton_f1 > 0.98
    assert scores.esa < 0.5


def test_a_raw_phantom_is_rooted_at_its_soma(phantom):
    traced = trace(phantom.image)
    assert traced.types[0] == SOMA
    assert np.linalg.norm(traced.points[0] - phantom.tree.points[0]) < 2.5


def with_hot_pixels(image):
    image[20::40, 20::40] = 65535
    return image


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image * 16 + 2000,
        lambda image: (image - 100.0) / 5000,
        lambda image: (image / image.max() * 255).astype(np.uint8),
        lambda image: image.astype(">u2"),
        lambda image: np.maximum(image, np.median(image)),
        lambda image: image + np.linspace(0, 300, 192),
        lambda image: np.pad(image + 500, (0, 200)),
        with_hot_pixels,
    ],
    ids=["offset", "float", "8-bit", "big-endian", "clipped", "ramp", "padded", "hot-pixels"],
)
def test_the_camera_makes_no_difference(phantom, change):
    assert score_trees(phantom.tree, trace(change(phantom.image.copy()))).skeleton_f1 > 0.97


def test_dense_neurites_are_not_taken_for_noise():
    image = np.zeros((120, 120))
    image[5::9, 5:100] = 100
    image = ndimage.gaussian_filter(image, 1) + np.random.default_rng(0).normal(20, 1, image.shape)
    assert PathTracer(max_gap=0).trace(image).length == pytest.approx(13 * 94, rel=0.03)


@pytest.mark.parametrize("saturation", [255, 65535])
def test_a_soma_far_brighter_than_its_neurite_does_not_hide_it(saturation):
    soma = drawn((120, 240), line((60, 40), (60, 41), 20))
    image = 3000.0 * soma + 100 * drawn(soma.shape, line((60, 40), (60, 220)))
    photons = np.random.default_rng(0).poisson(ndimage.gaussian_filter(image, 1) + 10)
    traced = trace(np.minimum(photons, saturation))
    assert traced.points[:, 2].max() == pytest.approx(220, abs=3)


def test_false_alarms_all_over_a_probability_map_are_not_traced():
    gold, rng = line((16, 20, 10), (16, 100, 118), 2), np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=(32, 128, 128)), 1.2, mode="wrap")
    alarms = 1 / (1 + np.exp(7.5 - 1.8 * texture / texture.std()))
    probability = np.maximum(alarms, ndimage.gaussian_filter(1.0 * drawn(alarms.shape, gold), 0.8))
    assert score_trees(gold, trace(probability)).skeleton_f1 > 0.9


@pytest.mark.parametrize("offset", [0.2, 0.5, 0.7])
def test_the_axis_is_found_between_voxels_and_the_radius_at_half_maximum(offset):
    z, y, x = np.ogrid[:21, :21, :80]
    tube = np.exp(-((z - 10 + offset) ** 2 + (y - 10 - offset) ** 2) / 8) * (abs(x - 40) < 30)
    traced = trace(tube)
    assert np.median(traced.points[:, :2], axis=0) == pytest.approx(
        [10 - offset, 10 + offset], abs=0.1
    )
    assert np.median(traced.radii) == pytest.approx(2 * np.sqrt(2 * np.log(2)), abs=0.25)


@pytest.mark.parametrize("spacing", [None, (3, 1, 1)])
def test_a_neurite_smeared_along_z_is_one_line(spacing):
    mask = rasterise(line((15, 10, 10), (15, 50, 90), 2), (31, 60, 100), (0.35, 1, 1))
    assert trace(mask, spacing).degrees.max() == 2


def test_pinholes_do_not_split_a_thick_neurite():
    mask = drawn((21, 21, 100), line((10, 10, 10), (10, 10, 90), 7))
    mask &= np.random.default_rng(0).random(mask.shape) > 0.03
    assert trace(mask).length == pytest.approx(80, rel=0.1)


def test_a_gap_is_bridged_straight_ahead_but_not_sideways():
    left = line((20, 10), (20, 70))
    ahead = drawn((60, 170), left, line((20, 85), (20, 150)))
    beside = drawn((60, 170), left, line((35, 10), (35, 70)))
    assert len(trace(ahead).roots) == 1
    assert len(trace(beside).roots) == len(PathTracer(max_gap=0).trace(ahead).roots) == 2


def test_a_long_gap_is_bridged_only_where_it_glows():
    dark = 1.0 * drawn((40, 200), line((20, 10), (20, 70)), line((20, 100), (20, 190)))
    glowing = np.maximum(dark, 0.09 * drawn(dark.shape, line((20, 70), (20, 100))))
    assert len(trace(dark, threshold=0.5).roots) == 2
    assert len(trace(glowing, threshold=0.5).roots) == 1


def test_a_gap_along_z_is_measured_with_the_spacing():
    mask = drawn((100, 9, 9), line((5, 4, 4), (40, 4, 4)), line((52, 4, 4), (95, 4, 4)))
    assert len(trace(mask, (1, 1, 1)).roots) == 1
    assert len(trace(mask, (4, 1, 1)).roots) == 2


def test_a_path_may_dip_below_the_threshold_but_not_end_there():
    probability = np.zeros((20, 300))
    probability[9:12, 10:290] = 0.2
    probability[9:12, 10:60] = probability[9:12, 160:200] = 0.9
    traced = trace(probability, threshold=0.5)
    assert traced.length == pytest.approx(189, abs=4)
    assert len(PathTracer(dip=1).trace(probability, threshold=0.5).roots) == 2


def test_a_string_of_beads_is_one_neurite():
    beads = drawn((20, 200), *(line((10, x), (10, x + 1), 2) for x in range(10, 191, 12)))
    traced = trace(beads)
    assert (len(traced.roots), traced.degrees.max()) == (1, 2)
    assert traced.length == pytest.approx(181, abs=4)


def test_without_a_soma_the_root_is_the_thicker_end():
    traced = trace(drawn((30, 120), line((15, 10), (15, 110), [1.5, 3])))
    assert traced.points[0, 2] > 105
    assert SOMA not in traced.types


def test_a_soma_is_one_node_with_its_radius():
    parts = line((40, 60), (40, 60.1), 12), line((40, 5), (40, 150)), line((40, 60), (75, 60))
    traced = trace(drawn((80, 160), *parts))
    assert traced.points[0, 1:] == pytest.approx([40, 60], abs=1)
    assert (traced.types[0], traced.degrees[0]) == (SOMA, 3)
    assert traced.radii[0] == pytest.approx(12, abs=1)
    assert np.linalg.norm(traced.points[1:] - traced.points[0], axis=1).min() > 11


@pytest.mark.parametrize("options", [{"dip": 0}, {"max_gap": -1}, {"min_branch": np.nan}])
def test_a_senseless_setting_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        PathTracer(**options)


def test_on_a_real_stack_it_is_nearer_the_gold_than_thinning(real_data):
    (entry,) = [e for e in read_manifest(real_data / "diadem-op/manifest.csv") if e.split == "val"]
    image = entry.read_image()
    gold = entry.read_tracing(image.voxels.shape, image.spacing)
    scores = score_trees(gold, trace(image.voxels, image.spacing))
    assert scores.skeleton_f1 > 0.975
    assert scores.esa < score_trees(gold, ThinningTracer().trace(image.voxels, image.spacing)).esa
