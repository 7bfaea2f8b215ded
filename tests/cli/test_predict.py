"""A 2D run, from centrelines to a biologist's table."""

import csv
import shutil

import pytest
import torch
import torchvision

from neurolight.data import write_phantoms
from neurolight.io import Image, read_image, write_image
from neurolight.runs import fit, load_config, read_result


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A folder with 2D phantoms, and a run whose file of starting weights is gone."""
    folder = tmp_path_factory.mktemp("flat")
    manifest = write_phantoms(folder / "data", shape=(96, 96), train=3, val=1, test=3)
    torch.save(torchvision.models.resnet18().state_dict(), folder / "resnet.pth")
    (folder / "mine.yaml").write_text("extends: pspnet\nmodel.network.weights: resnet.pth")
    short = {"data.cube": [48, 48], "data.steps_per_epoch": 60, "trainer.max_epochs": 1}
    settings = short | {"data.manifest": manifest, "wandb.mode": "disabled"}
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
    assert outcome.status == 0
    assert "notes.txt" in outcome.err
    assert read_image(tmp_path / "p/odd.tif").voxels.shape == (91, 77)
    rows = list(csv.DictReader(cli("measure", tmp_path / "t").out.splitlines()))
    assert [(row["file"].rpartition("/")[2], row["unit"]) for row in rows] == [
        (f"{name}.swc", "um") for name in ("a.1", "odd", "tiny")
    ]
    assert float(rows[0]["length"]) > 50


def test_a_damaged_image_is_named_and_the_rest_are_predicted(cli, flat, images, tmp_path):
    (images / "bad.tif").write_bytes(b"II*\0")
    outcome = cli("predict", flat / "run", images, "--swc", tmp_path / "t")
    assert outcome.status == 2
    assert "1 of 4 images were skipped" in outcome.err
    assert len(list((tmp_path / "t").glob("*.swc"))) == 3


def test_no_output_may_replace_an_image_or_another_output(cli, flat, images, tmp_path):
    assert (
        "would replace it"
        in cli("predict", flat / "run", images, "--out", images, "--overwrite").err
    )
    shutil.copy(images / "odd.tif", images / "odd.tiff")
    assert "rename one" in cli("predict", flat / "run", images, "--swc", tmp_path / "t").err
