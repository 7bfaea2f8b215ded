"""A 2D run, from centrelines to a biologist's table."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from scipy import ndimage

from neurolight.data import write_phantoms
from neurolight.io import Image, read_image, read_tracing, write_image
from neurolight.runs import fit, load_config, load_run, read_result


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A folder with 2D phantoms, and a run whose file of starting weights is gone."""
    folder = tmp_path_factory.mktemp("flat")
    manifest = write_phantoms(folder / "data", shape=(96, 96), train=3, val=1, test=3)
    torch.save(torchvision.models.resnet18().state_dict(), folder / "resnet.pth")
    (folder / "mine.yaml").write_text("extends: pspnet\nmodel.network.weights: resnet.pth")
    short = {"data.cube": [48, 48], "data.steps_per_epoch": 60, "trainer.max_epochs": 1}
    settings = short | {"data.manifest": manifest, "wandb.mode": "disabled", "overlays": 0}
    fit(load_config(folder / "mine.yaml", settings), folder / "run")
    (folder / "resnet.pth").unlink()
    return folder


@pytest.fixture
def images(flat, tmp_path):
    voxels = read_image(next((flat / "data").rglob("*.tif"))).voxels
    for name, part in {
        "a.1": voxels,
        "odd": voxels[:91, :77],
        "tiny": voxels[40:45, 40:43],
    }.items():
        write_image(tmp_path / "images" / f"{name}.tif", Image(part, (0.5, 0.5)))
    return tmp_path / "images"


def test_a_2d_run_learns_and_reports_its_agreement_with_gold(flat):
    result = read_result(flat / "run")
    assert result.test["skeleton_f1"] > 0.7
    assert {"length_r2", "length_pearson_r2"} < result.test.keys()
    assert (flat / "run/figures/test-agreement.png").exists()


def test_a_folder_of_images_of_any_size_ends_as_one_table(cli, flat, images, tmp_path):
    (images / "notes.txt").write_text("fixed on day 5")
    outcome = cli("predict", flat / "run", images, "--out", tmp_path / "p", "--swc", tmp_path / "t")
    assert (outcome.status, "tiny.tif: no neurite was found" in outcome.err) == (2, True)
    assert read_image(tmp_path / "p/tiny.tif").voxels.shape == (5, 3)
    assert "notes.txt" in outcome.err
    assert read_image(tmp_path / "p/odd.tif").voxels.shape == (91, 77)
    rows = list(csv.DictReader(cli("measure", tmp_path / "t").out.splitlines()))
    assert [(row["file"].rpartition("/")[2], row["unit"]) for row in rows] == [
        (f"{name}.swc", "um") for name in ("a.1", "odd")
    ]
    assert float(rows[0]["length"]) > 50
    by_neuron = cli("measure", tmp_path / "t", "--by", "neuron").out
    assert (tmp_path / "t/neurons.csv").read_text() == by_neuron
    assert {path.name for path in (tmp_path / "t/pictures").iterdir()} == {"a.1.png", "odd.png"}


def test_a_damaged_image_is_named_and_the_rest_are_predicted(cli, flat, images, tmp_path):
    (images / "tiny.tif").write_bytes(b"II*\0")
    outcome = cli("predict", flat / "run", images, "--swc", tmp_path / "t")
    assert outcome.status == 2
    assert "1 of 3 images were skipped" in outcome.err
    assert len(list((tmp_path / "t").glob("*.swc"))) == 2


def test_no_output_may_replace_an_image_or_another_output(cli, flat, images, tmp_path):
    assert (
        "would replace it"
        in cli("predict", flat / "run", images, "--out", images, "--overwrite").err
    )
    shutil.copy(images / "odd.tif", images / "odd.tiff")
    cli("predict", flat / "run", images, "--swc", tmp_path / "t")
    assert {"odd.tif.swc", "odd.tiff.swc"} < {path.name for path in (tmp_path / "t").iterdir()}


def test_separate_images_are_not_predicted_as_one_stack(cli, flat, images, tmp_path):
    outcome = cli("predict", flat / "run", images, "--swc", tmp_path / "t.swc")
    assert (outcome.status, "separate images" in outcome.err) == (2, True)


def test_finding_nothing_is_an_error_and_leaves_no_tracing(cli, flat, tmp_path):
    write_image(tmp_path / "blank.tif", Image(np.zeros((64, 64), np.uint8)))
    words = tmp_path / "blank.tif", "--swc", tmp_path / "t.swc", "--model.threshold", 0.9999
    outcome = cli("predict", flat / "run", *words)
    assert (outcome.status, "--model.threshold" in outcome.err) == (2, True)
    assert not (tmp_path / "t.swc").exists()


def test_dark_neurites_are_predicted_as_with_invert(cli, flat, images, tmp_path):
    bright = read_image(images / "a.1.tif")
    write_image(tmp_path / "dark.tif", Image(4095 - bright.voxels, bright.spacing))

    def predicted(*flags):
        out = tmp_path / f"p{flags}.tif"
        said = cli("predict", flat / "run", tmp_path / "dark.tif", "--out", out, *flags).err
        assert ("dark neurites" in said) == (not flags)
        return read_image(out).voxels

    assert np.array_equal(unasked := predicted(), predicted("--invert"))
    assert not np.allclose(unasked, predicted("--no-invert"))


def test_a_network_that_has_learnt_dark_neurites_is_known_by_them(flat, monkeypatch):
    run = load_run(flat / "run")
    run = replace(run, result=run.result.model_copy(update={"saw_dark_neurites": None}))
    assert not run.takes_dark_neurites
    predict = run.model.predict_volume
    monkeypatch.setattr(
        run.model, "predict_volume", lambda image: predict(replace(image, voxels=~image.voxels))
    )
    assert replace(run).takes_dark_neurites


def test_a_tile_that_does_not_fit_in_memory_is_refused(cli, flat, images, tmp_path, monkeypatch):
    monkeypatch.setattr("neurolight.io.images.limits.free_bytes", lambda: 1e5)
    monkeypatch.setattr("neurolight.io.images.limits._ALWAYS_FITS", 0)
    outcome = cli("predict", flat / "run", images / "a.1.tif", "--out", tmp_path / "p.tif")
    assert (outcome.status, "GB of memory" in outcome.err) == (2, True)


def test_seeds_and_an_excluded_area_hold_on_a_resampled_grid(cli, flat, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    coarse = read_image(next((flat / "data").rglob("*.tif"))).voxels
    fine = coarse.repeat(2, axis=0).repeat(2, axis=1)
    y, x = np.unravel_index(ndimage.uniform_filter(fine * 1.0, 9).argmax(), fine.shape)
    mask = np.zeros(fine.shape, np.uint8)
    mask[:, slice(x + 30, None) if x < 96 else slice(x - 30)] = 1
    write_image("fine.tif", Image(fine, (0.25, 0.25)))
    write_image("mask.tif", Image(mask))
    Path("seeds.csv").write_text(f"index,axis-0,axis-1\n0,{y},{x}\n")
    words = "fine.tif", "--swc", "t.swc", "--seeds", "seeds.csv", "--exclude", "mask.tif"
    outcome = cli("predict", flat / "run", *words, "--data.preprocessing.spacing", "[0.5,0.5]")
    assert (outcome.status, "Resampling" in outcome.err) == (0, True)
    tree = read_tracing("t.swc")
    assert tree.points[tree.types == 1, 1:] == pytest.approx(np.array([(y, x)]), abs=8)
    assert not mask[tuple(np.rint(tree.points[:, 1:]).astype(int).clip(0, 191).T)].any()

    other = "--evaluation.tracer", "PathTracer", "--overwrite"
    assert "PathTracer.trace takes no seeds" in cli("predict", flat / "run", *words, *other).err
    assert "give --swc too" in cli("predict", flat / "run", "fine.tif", "--figure", "a.png").err
