import morphio
import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from neurolight.data import make_phantom
from neurolight.filters.labels import label_background
from neurolight.io import Image, read_tracing, read_tracing_spacing, write_image
from neurolight.morphology import rasterise, score_trees


@pytest.fixture(scope="module")
def phantom():
    return make_phantom((20, 64, 96), seed=2, difficulty=0)


@pytest.fixture
def stack(phantom, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image(tmp_path / "stack.tif", Image(phantom.image, phantom.spacing))
    return tmp_path / "stack.tif"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "traced.swc"


@pytest.mark.parametrize("tracer", ["arbors", "paths", "thinning"])
def test_the_tracing_is_in_voxels_and_loads_in_morphio(cli, phantom, stack, out, tracer):
    outcome = cli("trace", stack, "--out", out, "--tracer", tracer)
    assert (outcome.status, outcome.out) == (0, "")
    assert score_trees(phantom.tree, read_tracing(out)).skeleton_f1 > 0.97
    assert read_tracing_spacing(out) == pytest.approx(phantom.spacing)
    assert len(morphio.Morphology(out).sections) > 3


def test_the_spacing_given_overrides_the_files(cli, tmp_path, out):
    mask = np.zeros((100, 9, 9), np.uint8)
    mask[5:40, 3:6, 3:6] = mask[48:95, 3:6, 3:6] = 1
    write_image(tmp_path / "mask.tif", Image(mask, (4, 1, 1)))
    cli("trace", tmp_path / "mask.tif", "--out", out)
    assert len(read_tracing(out).roots) == 2
    cli("trace", tmp_path / "mask.tif", "--out", out, "--overwrite", "--spacing", 1, 1, 1)
    assert len(read_tracing(out).roots) == 1


@pytest.mark.parametrize(
    ("options", "trees", "length"),
    [([], 2, 200), (["--tracer", "paths"], 1, 200), (["--brightest-only"], 1, 100)],
)
def test_crossing_neurites_are_kept_apart_by_default(cli, tmp_path, out, options, trees, length):
    image = np.zeros((120, 120), np.uint8)
    image[10:111, 59:62], image[59:62, 10:111] = 120, 200
    write_image(tmp_path / "cross.tif", Image(image, None))
    cli("trace", tmp_path / "cross.tif", "--out", out, "--threshold", 50, *options)
    assert len(read_tracing(out).roots) == trees
    assert read_tracing(out).length == pytest.approx(length, rel=0.05)


def test_the_chosen_channel_is_traced(cli, phantom, tmp_path, out):
    channels = np.stack([np.zeros_like(phantom.image), phantom.image], axis=1)
    tifffile.imwrite(tmp_path / "two.tif", channels, imagej=True, metadata={"axes": "ZCYX"})
    cli("trace", tmp_path / "two.tif", "--out", out, "--channel", 1)
    assert score_trees(phantom.tree, read_tracing(out)).skeleton_f1 > 0.97


@pytest.mark.parametrize("scale", [np.float32(0.9), np.uint8(230)])
def test_a_probability_map_brings_out_what_the_image_hides(cli, phantom, tmp_path, out, scale):
    shape = phantom.image.shape
    noise = np.random.default_rng(0).poisson(50, shape).astype(np.uint8)
    write_image(tmp_path / "noise.tif", Image(noise, None))
    write_image(
        tmp_path / "map.tif", Image(rasterise(phantom.tree, shape, min_radius=2) * scale, None)
    )
    cli("trace", tmp_path / "noise.tif", "--out", out, "--probability", tmp_path / "map.tif")
    assert score_trees(phantom.tree, read_tracing(out)).skeleton_f1 > 0.95


def test_finding_nothing_is_said_and_still_leaves_a_tracing(cli, stack, out):
    outcome = cli("trace", stack, "--out", out, "--threshold", 60000, "--figure", "traced.png")
    assert outcome.status == 0
    assert "no neurite was found" in outcome.err
    assert not len(read_tracing(out))


def test_a_figure_is_drawn_and_nothing_is_replaced_unasked(cli, stack, out, tmp_path):
    cli("trace", stack, "--out", out, "--figure", "traced.png")
    assert (tmp_path / "traced.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("trace", stack, "--out", out).err
    assert "--overwrite" in cli("trace", stack, "--out", "new.swc", "--figure", "traced.png").err
    assert not (tmp_path / "new.swc").exists()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--spacing", 1, 1], "stack.tif: --spacing 1 1 does not fit"),
        (["--threshold", "nan"], "finite"),
        (["--tracer", "paths", "--brightest-only"], "use --tracer arbors"),
        (["--out", "traced.tif"], "end its name in .swc"),
        (["--probability", "missing.tif"], "missing.tif"),
        (["--probability", "flat.tif"], "flat.tif: the probability map has shape"),
    ],
)
def test_a_mistake_is_one_line(cli, stack, out, tmp_path, options, complaint):
    write_image(tmp_path / "flat.tif", Image(np.zeros((8, 8), np.float32), None))
    outcome = cli("trace", stack, "--out", out, *options)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert complaint in outcome.err
    assert not out.exists()


@pytest.mark.parametrize(("ground", "ids", "dtype"), [(0, (1, 700), "u2"), (1, (2, 9), "f4")])
def test_every_id_of_an_instance_mask_is_traced(cli, stack, out, ground, ids, dtype):
    mask = np.full((9, 40, 60), ground, dtype)
    mask[3:6, 8:11, 5:55], mask[3:6, 30:33, 5:55] = ids
    write_image("ids.tif", Image(mask))
    assert (
        f"is a mask with the values {ids[0]}, {ids[1]}" in cli("trace", "ids.tif", "--out", out).err
    )
    assert (len(read_tracing(out).roots), read_tracing(out).length) == (2, pytest.approx(98, abs=6))


def test_single_photons_and_a_saturated_map_are_no_instances(phantom):
    mask = rasterise(phantom.tree, phantom.image.shape, phantom.spacing)
    photons = np.random.default_rng(0).poisson(0.1 + mask)
    saturated = (400 * ndimage.gaussian_filter(mask * 1.0, 0.6)).clip(0, 255).astype(np.uint8)
    assert label_background(photons) is None
    assert label_background(saturated) is None


def test_a_probability_is_turned_by_its_affine(cli, stack, out):
    image, flipped = np.zeros((40, 30, 5), np.float32), np.diag([1.0, -1, 1, 1])
    image[5:35, 4:7, 1:4], flipped[1, 3] = 1, 29
    nibabel.save(nibabel.Nifti1Image(image, np.eye(4)), "a.nii")
    nibabel.save(nibabel.Nifti1Image(image[:, ::-1], flipped), "map.nii")
    assert "turned onto" in cli("trace", "a.nii", "--probability", "map.nii", "--out", out).err
    assert read_tracing(out).points[:, 1].max() < 8


def test_the_channel_of_a_probability_can_be_chosen(cli, phantom, stack, out):
    mask = rasterise(phantom.tree, phantom.image.shape, phantom.spacing)
    both = np.stack([~mask, mask], axis=1).astype(np.float32)
    tifffile.imwrite("map.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    words = "trace", stack, "--probability", "map.tif", "--out", out, "--overwrite"
    assert "with --probability-channel" in cli(*words).err
    assert "the background's probability" in cli(*words, "--probability-channel", 0).err
    for option in "--channel", "--probability-channel":
        assert cli(*words, option, 1).err.startswith("Wrote")
        assert score_trees(phantom.tree, read_tracing(out)).skeleton_f1 > 0.97


@pytest.mark.parametrize(
    ("padding", "slant", "blend", "tracer"),
    [(0, 0, 2, "arbors"), (4095, 1, 2, "arbors"), (4095, 0, 0.6, "paths")],
)
def test_the_blended_edge_of_padding_is_not_traced(cli, stack, out, padding, slant, blend, tracer):
    image = np.random.default_rng(0).normal(100, 8, (6, 128, 160))
    image[2:5, 20:23, 10:70] += 300
    y, x = np.mgrid[:128, :160]
    share = ndimage.gaussian_filter((x + slant * (y - 64) < 110) * 1.0, blend)
    write_image("a.tif", Image(np.rint(image * share + padding * (1 - share)).astype(np.uint16)))
    assert "is padding" in cli("trace", "a.tif", "--out", out, "--tracer", tracer).err
    assert read_tracing(out).length == pytest.approx(59, abs=4)


@pytest.mark.parametrize(
    "pad",
    [
        lambda image: ndimage.shift(image, (0, 1.4, 2.3), order=1),
        lambda image: ndimage.rotate(image, 12, (1, 2), order=1),
        lambda image: ndimage.rotate(image, 30, (1, 2), order=3),
        lambda image: np.insert(image, [80, 80], 0, axis=2),
        lambda image: np.pad(image, ((0, 0), (2, 2), (2, 2)), constant_values=4095),
    ],
    ids=["shifted", "rotated", "rotated by splines", "seam", "white frame"],
)
def test_thin_padding_is_not_traced(cli, stack, out, pad):
    image = np.random.default_rng(0).normal(1000, 10, (6, 64, 96))
    image[2:5, 30:33, 10:70] += 300
    write_image("a.tif", Image(pad(image.astype(np.uint16))))
    assert "is padding" in cli("trace", "a.tif", "--out", out).err
    assert read_tracing(out).length == pytest.approx(59, abs=4)
