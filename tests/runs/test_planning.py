import pytest
import torch
from scipy import ndimage

from neurolight import InputError, io
from neurolight.config.keys import flatten
from neurolight.data import make_phantom, read_manifest
from neurolight.runs import load_config, planning
from neurolight.runs.pilot import Pace, Scoring
from neurolight.runs.planning import plan


@pytest.fixture
def machine(monkeypatch):
    """Sets the seconds of a step at the preset's size. Others take as much more as they compute."""

    def set_up(seconds, most_work=1e9):
        def pace(config):
            keys = flatten(config)
            work = keys["model.network.width"] ** 2 * keys["data.batch_size"] / 256
            if work > most_work:
                raise torch.OutOfMemoryError
            return Pace(seconds * work, 0, {})

        monkeypatch.setattr(planning, "training_pace", pace)
        monkeypatch.setattr(planning, "scoring_pace", lambda _: Scoring((0, 0), (30, 10)))

    return set_up


def manifest_of(folder, image):
    io.write_image(folder / "a.tif", io.Image(image, None))
    (folder / "m.csv").write_text("image,split\na.tif,train\n")
    return folder / "m.csv"


def test_the_steps_fill_the_minutes_that_scoring_leaves(machine, phantoms):
    machine(0.1)
    made = plan(phantoms, 5)
    assert (made.preset, made.settings["model.network.width"]) == ("best-3d", 8)
    assert (made.settings["trainer.max_epochs"], made.steps) == (3, 2400)


@pytest.mark.parametrize(
    ("seconds", "most_work", "width", "batch"),
    [(0.03, 99, 16, 4), (1e-3, 99, 32, 16), (1e-3, 9, 16, 8)],
)
def test_a_faster_device_gets_the_largest_size_that_it_has_time_and_memory_for(
    machine, phantoms, seconds, most_work, width, batch
):
    machine(seconds, most_work)
    settings = plan(phantoms, 10).settings
    assert (settings["model.network.width"], settings["data.batch_size"]) == (width, batch)
    assert settings["data.cube"] == [16, 48, 48], "no cube is larger than the volumes"


def test_too_few_minutes_are_refused_with_the_least_that_would_do(machine, phantoms):
    machine(1)
    with pytest.raises(InputError, match="give at least 2"):
        plan(phantoms, 1)


def test_wide_neurites_without_labels_get_a_label_free_method_and_larger_crops(machine, tmp_path):
    machine(0.1)
    image = make_phantom((192, 192), seed=2, difficulty=0.2).image
    made = plan(manifest_of(tmp_path, ndimage.zoom(image, 2, order=1)), 5)
    assert (made.preset, made.survey.foreground) == ("neurite-mining-2d", [])
    assert made.survey.widths == pytest.approx([5], abs=1)
    assert 192 <= made.settings["data.cube"][0] <= 256


def test_a_crop_of_a_narrow_image_is_square(machine, tmp_path):
    machine(0.1)
    image = make_phantom((192, 192), seed=2, difficulty=0.2).image[48:144]
    assert plan(manifest_of(tmp_path, image), 5).settings["data.cube"] == [96, 96]


def test_a_method_that_trains_nothing_needs_no_plan(phantoms):
    with pytest.raises(InputError, match="needs no plan"):
        plan(phantoms, 5, preset="otsu")


@pytest.mark.parametrize("preset", ["waveunet", "neurite-mining"])
def test_the_command_writes_a_config_that_finds_its_data(
    cli, phantoms, tmp_path, preset, monkeypatch
):
    monkeypatch.setattr("neurolight.runs.pilot._LEAST_SECONDS", 0)
    monkeypatch.setattr(planning, "_SIZES", planning._SIZES[:1])
    out = tmp_path / "plans" / "mine.yaml"
    outcome = cli("plan", phantoms, "--minutes", 30, "--out", out, "--config", preset)
    assert outcome.status == 0, outcome.err
    assert "2, of about 16 x 48 x 48" in outcome.out
    config = load_config(out)
    assert read_manifest(config["data"]["manifest"]) == read_manifest(phantoms)
    assert config["model"] == load_config(preset)["model"]
    assert "already exists" in cli("plan", phantoms, "--minutes", 30, "--out", out).err
