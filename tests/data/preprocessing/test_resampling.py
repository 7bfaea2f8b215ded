import numpy as np
import pytest
import torch

from neurolight.data import CubeDataModule, Preprocessing, check_dataset
from neurolight.data.preprocessing.resampling import Resampling, resampled
from neurolight.data.store import StoredMask
from neurolight.errors import InputError
from neurolight.io import Image, write_image, write_swc
from neurolight.morphology import Tree
from neurolight.runs import load_config
from neurolight.volumes.tiles import blend, cover, stretched


@pytest.mark.parametrize("shape", [(20, 17), (60, 140), (47, 50), (1, 1)])
def test_resampling_agrees_with_torchs_antialiased_interpolation(shape):
    plane = np.random.default_rng(0).random((60, 50), np.float32)
    expected = torch.nn.functional.interpolate(
        torch.from_numpy(plane)[None, None], shape, mode="bicubic", antialias=True
    )
    found = resampled(plane, shape)[...]
    # Ours differs only where torch's undershoots.
    assert np.isclose(found, expected[0, 0], atol=1e-5).mean() > 0.75
    assert found == pytest.approx(expected[0, 0].numpy(), abs=0.15)
    assert found.min() >= plane.min()


@pytest.mark.parametrize("shrinking", ["average", "sample", "peak"])
def test_a_region_equals_that_part_of_the_whole_and_a_constant_stays_exact(shrinking):
    volume = np.random.default_rng(0).random((12, 40, 50))
    lazy = resampled(volume, (30, 13, 41), shrinking)
    assert np.array_equal(lazy[7:19, 3:9, 20:], lazy[...][7:19, 3:9, 20:])
    assert (resampled(np.full((12, 40, 50), 4095), (30, 13, 41), shrinking)[...] == 4095).all()


@pytest.mark.parametrize("side", [17, 50, 75, 180])
def test_a_thin_line_stays_unbroken(side):
    line = np.eye(60, dtype=bool)
    mask = resampled(line, (side, side))[...]
    assert mask.dtype == bool
    assert mask.diagonal().all()
    assert mask.mean() < 3 / min(side, 60)
    assert (resampled(line.astype(np.float32), (side, side), "peak")[...].diagonal() >= 0.5).all()


def test_a_tree_moves_with_the_voxels():
    resampling = Resampling((4, 30, 30), (8, 10, 10))
    tree = resampling.tree_on_image(Tree.from_nodes([(0.5, 0, 9)], [-1], radii=2))
    assert tree.points.tolist() == [[0, 1, 28]]
    assert tree.radii.tolist() == [6]
    assert resampling.tree_on_target(tree).points == pytest.approx(np.array([[0.5, 0, 9]]))


@pytest.mark.parametrize("shape", [(33, 41), (300, 250), (100, 91)])
def test_stretched_tiles_still_sum_to_one(shape):
    tiles = stretched(cover((100, 90), (32, 48), (8, 16), (8, 8)), shape)
    assert blend(shape, tiles, lambda tile: np.full(shape, 0.5)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("spacing", "assumed", "target"),
    [
        ((1, 0.1, 0.1), "", (20, 20, 20)),
        ((2, 0.31, 0.31), "", (40, 60, 60)),
        ((1, 0.6, 0.6), "Z", (10, 120, 120)),
        ((1, 1, 1), "", (20, 200, 200)),
        ((1, 1, 1), "ZYX", None),
        ((0.51, 0.29, 0.29), "", None),
        (None, "", None),
        ((500, 300, 300), "", None),
        ((1, 4, 4), "", None),
    ],
)
def test_only_a_spacing_that_is_known_plausible_and_different_is_resampled(
    spacing, assumed, target
):
    image = Image(np.zeros((10, 60, 60)), spacing, assumed_axes=assumed)
    resampling = Preprocessing(spacing=(0.5, 0.3, 0.3)).resampling(image)
    assert (resampling and resampling.target) == target


@pytest.mark.parametrize("spacing", [(0.3,), (0, 1), (1, 1, np.inf), "mean"])
def test_a_bad_target_is_refused(spacing):
    with pytest.raises(InputError, match="give micrometres above 0"):
        Preprocessing(spacing=spacing)


@pytest.fixture
def mixed(tmp_path):
    """Fields of 24 um with a line at y = 12.25 um, of which the left third is ignored."""
    rows = ["id,image,label,ignore,split,spacing_y,spacing_x"]
    for name, side, size in ("a", 48, 0.5), ("b", 48, 0.5), ("c", 192, 0.125), ("d", 48, ""):
        y, x = (np.indices((side, side)) + 0.5) * 24 / side
        noise = np.random.default_rng(ord(name)).normal(0, 2, y.shape)
        image = 50 + 100 * np.exp(-((y - 12.25) ** 2)) + noise
        write_image(tmp_path / f"{name}.tif", Image(image.astype(np.uint8)))
        write_image(tmp_path / f"{name}-ignore.tif", Image(x < 8))
        row = 12.25 * side / 24 - 0.5
        write_swc(tmp_path / f"{name}.swc", Tree.from_nodes([(row, 0), (row, side - 1)], [-1, 0]))
        rows.append(f"{name},{name}.tif,{name}.swc,{name}-ignore.tif,train,{size},{size}")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    return tmp_path / "manifest.csv"


@pytest.mark.parametrize("normalisation", ["mean_variance", "local"])
@pytest.mark.parametrize("radius", [None, 1.5])
def test_train_volumes_and_their_masks_are_cut_at_the_median_spacing(mixed, normalisation, radius):
    preprocessing = Preprocessing(normalisation)
    data = CubeDataModule(
        mixed, cube=(48, 48), preprocessing=preprocessing, centreline_radius=radius
    )
    assert data.resolved_preprocessing().spacing == (0.5, 0.5)
    usual, _, fine, _ = data.train_dataloader().dataset._sources
    images = [source.image.normalised(np.s_[0:48, 0:48]) for source in (usual, fine)]
    assert np.corrcoef(*(image.ravel() for image in images))[0, 1] > 0.85
    assert np.array_equal(fine.label[...], usual.label[...])
    assert np.array_equal(fine.ignore[...], usual.ignore[...])


def test_pseudo_labels_are_resampled_too(mixed, tmp_path):
    data = CubeDataModule(mixed, cube=(48, 48))
    labels = [
        StoredMask.write(tmp_path / f"{v.number}.h5", v.image[...] > 120)
        for v in data.volumes("train")
    ]
    label = data.cubes(labels).dataset._sources[2].label[...]
    assert label.shape == (48, 48)
    assert np.flatnonzero(label.any(axis=1)).tolist() == [23, 24, 25]


def test_check_warns_of_unknown_spacings_and_of_pixels_that_differ_widely(mixed):
    unknown, different = check_dataset(mixed)
    assert (unknown.id, unknown.level, different.level) == ("d", "warning", "warning")
    assert unknown.message.startswith("has no known spacing, so it is not resampled")
    assert different.message.startswith("has pixels of 0.5 um, and c of 0.125 um")


def test_one_number_for_a_target_is_refused_with_the_forms_that_work():
    with pytest.raises(InputError, match="takes median, null, or micrometres for each axis"):
        load_config("waveunet", {"data.preprocessing.spacing": 0.3})
