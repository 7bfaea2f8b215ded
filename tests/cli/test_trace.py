import csv
import re
from pathlib import Path

import morphio
import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from neurolight.data import make_phantom
from neurolight.filters.stacks import label_background
from neurolight.io import Image, read_image, read_tracing, read_tracing_spacing, write_image
from neurolight.morphology import ArborTracer, PathTracer, ThinningTracer, rasterise, score_trees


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


def test_it_says_which_width_it_found_and_takes_another(cli, tmp_path, out):
    mask = np.zeros((60, 200), np.uint8)
    mask[26:34, 10:190] = 1
    write_image(tmp_path / "mask.tif", Image(mask))
    words = "trace", tmp_path / "mask.tif", "--out", out, "--overwrite"
    found = re.search(r"are ([\d.]+) pixels wide, so 3 x 3 pixels", cli(*words).err)
    assert float(found[1]) == pytest.approx(8, rel=0.1)
    assert "3.0 pixels wide\n" in cli(*words, "--width", 3).err
    assert "give a positive number" in cli(*words, "--width", 0).err
    assert "has no --width" in cli(*words, "--width", 3, "--tracer", "paths").err


def test_the_spacing_given_overrides_the_files(cli, tmp_path, out):
    mask = np.zeros((100, 9, 9), np.uint8)
    mask[5:40, 3:6, 3:6] = mask[48:95, 3:6, 3:6] = 1
    write_image(tmp_path / "mask.tif", Image(mask, (4, 1, 1)))
    words = "trace", tmp_path / "mask.tif", "--out", out, "--tracer", "paths"
    cli(*words)
    assert len(read_tracing(out).roots) == 2
    cli(*words, "--overwrite", "--spacing", 1, 1, 1)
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


@pytest.mark.parametrize(
    ("threshold", "cause"), [(60000, "no neurite was found"), (-1, "100% of the volume")]
)
def test_finding_nothing_is_an_error_and_leaves_no_file(cli, stack, out, threshold, cause):
    outcome = cli("trace", stack, "--out", out, "--threshold", threshold, "--figure", "a.png")
    assert (outcome.status, outcome.err.count("\n"), cause in outcome.err) == (2, 1, True)
    assert [path.name for path in out.parent.iterdir()] == [stack.name]


@pytest.fixture
def dense(monkeypatch, tmp_path):
    """Sixteen lines of 90 voxels that fill a quarter of a stack, which counts as a large one."""
    monkeypatch.setattr("neurolight.filters.signal._MANY_VOXELS", 1000)
    z, y, x = np.indices((24, 24, 100))
    mask = ((z - 1) % 6 < 3) & ((y - 1) % 6 < 3) & (abs(x - 50) <= 45)
    noisy = np.random.default_rng(0).normal(20 + 100 * mask, 2)
    write_image(tmp_path / "dense.tif", Image(noisy.astype(np.uint8)))
    return tmp_path / "dense.tif"


@pytest.mark.parametrize("options", [[], ["--threshold", 70]])
def test_dense_tissue_is_traced(cli, dense, out, options):
    assert cli("trace", dense, "--out", out, *options).status == 0
    assert read_tracing(out).length == pytest.approx(16 * 90, rel=0.1)


def test_a_threshold_in_the_noise_is_refused(cli, dense, out):
    noise = np.random.default_rng(0).random((24, 40, 40), np.float32)
    write_image(dense, Image(noise), overwrite=True)
    outcome = cli("trace", dense, "--out", out, "--threshold", 0.8)
    assert (outcome.status, "scattered like noise" in outcome.err, out.exists()) == (2, True, False)


def test_the_guard_counts_what_a_raw_image_needs_and_a_mask_does_not(
    cli, phantom, stack, out, monkeypatch
):
    monkeypatch.setattr("neurolight.cli.trace._FIXED_BYTES", 0)
    monkeypatch.setattr("neurolight.io.images.limits.free_bytes", lambda: 12 * phantom.image.size)
    refused = cli("trace", stack, "--out", out)
    assert (refused.status, "give a --threshold" in refused.err) == (2, True)
    assert cli("trace", stack, "--out", out, "--threshold", phantom.image.max() / 3).status == 0
    write_image("mask.tif", Image(rasterise(phantom.tree, phantom.image.shape, min_radius=1.5)))
    assert cli("trace", "mask.tif", "--out", "mask.swc").status == 0


def test_a_foreground_that_does_not_fit_is_refused(cli, dense, out, monkeypatch):
    monkeypatch.setattr("neurolight.filters.signal._ALWAYS_FITS", 0)
    monkeypatch.setattr("neurolight.filters.signal.free_bytes", lambda: 4e6)
    outcome = cli("trace", dense, "--out", out, "--threshold", 70)
    assert (outcome.status, "13,104 voxels of foreground" in outcome.err) == (2, True)


@pytest.fixture
def fields(tmp_path):
    trees = {}
    for seed, name in enumerate(["1.tif", "2.tif", "3.tif"]):
        field = make_phantom((96, 96), seed=seed, difficulty=0)
        write_image(tmp_path / "fields" / name, Image(field.image))
        trees[name] = field.tree
    return trees


def test_each_image_of_a_folder_is_traced_and_a_bad_one_is_named(cli, fields, tmp_path):
    folder, trees, pictures = (tmp_path / name for name in ("fields", "trees", "pictures"))
    write_image(folder / "2.h5", read_image(folder / "3.tif"))
    (folder / "0.tif").write_bytes(b"II*\0")
    outcome = cli("trace", folder, "--out", trees, "--figure", pictures)
    assert (outcome.status, "1 of 5 images were skipped" in outcome.err) == (2, True)
    golds = {"1": "1.tif", "2.tif": "2.tif", "2.h5": "3.tif", "3": "3.tif"}
    assert {path.stem for path in trees.glob("*.swc")} == golds.keys()
    assert {path.stem for path in pictures.iterdir()} == golds.keys()
    table = csv.DictReader((trees / "neurons.csv").read_text().splitlines())
    assert {Path(row["file"]).stem for row in table} == golds.keys()
    for name, gold in golds.items():
        assert score_trees(fields[gold], read_tracing(trees / f"{name}.swc")).skeleton_f1 > 0.95


def test_separate_images_are_not_traced_as_one_stack(cli, fields, tmp_path, out):
    outcome = cli("trace", tmp_path / "fields", "--out", out)
    assert (outcome.status, "--out DIR" in outcome.err, out.exists()) == (2, True, False)


def test_a_figure_never_replaces_the_image(cli, tmp_path, out):
    write_image(image := tmp_path / "a.png", Image(np.eye(40, dtype=np.uint8) * 200))
    before = image.read_bytes()
    assert cli("trace", image, "--out", out, "--figure", image, "--overwrite").status == 2
    assert image.read_bytes() == before


def test_an_unknown_z_step_is_never_written_as_a_fact(cli, phantom, stack, out):
    write_image("flat.tif", Image(phantom.image, (1, 0.5, 0.5), assumed_axes="Z"))
    assert cli("trace", "flat.tif", "--out", out, "--units", "um").status == 2
    assert cli("trace", "flat.tif", "--out", out).status == 0
    assert "0.5 0.5 unknown" in out.read_text()
    assert read_tracing_spacing(out) is None


def test_the_backgrounds_probability_is_refused(cli, phantom, stack, out):
    mask = rasterise(phantom.tree, phantom.image.shape, min_radius=1.5)
    write_image("ground.tif", Image(np.float32(0.9) - np.float32(0.8) * mask))
    outcome = cli("trace", stack, "--out", out, "--probability", "ground.tif")
    assert (outcome.status, "background's probability" in outcome.err) == (2, True)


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
        assert cli(*words, option, 1).err.splitlines()[1].startswith("Wrote")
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
    ("name", "tracer"),
    [("arbors", ArborTracer()), ("paths", PathTracer()), ("thinning", ThinningTracer())],
)
@pytest.mark.parametrize(
    "pad",
    [
        lambda image: np.pad(image, ((0, 0), (0, 40), (30, 0))),
        lambda image: np.insert(ndimage.rotate(image, 4, (1, 2), order=1), [50, 50], 0, axis=2),
        lambda image: np.pad(image, ((0, 1), (0, 40), (30, 0)), constant_values=4095),
    ],
    ids=["zero margins", "stitched and rotated", "constant fill"],
)
def test_the_class_traces_a_padded_image_as_the_command_does(
    cli, phantom, stack, out, pad, name, tracer
):
    padded = pad(phantom.image + 500)
    write_image("a.tif", Image(padded, phantom.spacing))
    assert "is padding" in cli("trace", "a.tif", "--out", out, "--tracer", name).err
    written, tree = read_tracing(out), tracer.trace(padded, phantom.spacing)
    assert np.sort(written.points, 0) == pytest.approx(np.sort(tree.points, 0), abs=0.01)
    assert written.length == pytest.approx(tree.length, abs=0.1)
    assert tree.length == pytest.approx(phantom.tree.length, rel=0.15)


@pytest.mark.parametrize("fill", [0, 4095])
def test_a_map_brings_no_padding_back(cli, phantom, stack, out, fill):
    margins = (0, 0), (0, 40), (0, 0)
    probability = np.pad(rasterise(phantom.tree, phantom.image.shape) * 0.9, margins)
    probability[8:11, 80:83] = 0.9
    write_image("map.tif", Image(probability.astype(np.float32), phantom.spacing))
    padded = np.pad(phantom.image + 500, margins, constant_values=fill)
    write_image("a.tif", Image(padded, phantom.spacing))
    cli("trace", "a.tif", "--probability", "map.tif", "--out", out)
    assert score_trees(phantom.tree, read_tracing(out)).skeleton_f1 > 0.97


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
