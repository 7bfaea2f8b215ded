"""A dataset's name, wherever a manifest is taken."""

import json
import shutil

import pytest
import yaml

from neurolight import InputError
from neurolight.config.loading import override
from neurolight.data import CubeDataModule, read_manifest
from neurolight.runs import load_config, load_run, read_result
from neurolight.simulation import BENCHMARKS
from neurolight.sweeps import list_cells, load_sweep


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path / "here"


def test_a_run_keeps_the_name_and_moves_to_another_machine(lines, cli, here, monkeypatch):
    words = "--data.manifest=lines", "--wandb.mode=disabled", "--overlays=0"
    done = cli("fit", "--config=otsu", *words, "--out=run")
    assert done.status == 0
    assert "Terms: free for all. Cite Ada 1843." in done.err
    assert yaml.safe_load((here / "run/config.yaml").read_text())["data"]["manifest"] == "lines"
    result = read_result("run")
    assert result.dataset == "lines"
    assert [volume.volume_kind for volume in result.volumes] == ["val-like", "test-like"]
    assert "of lines" in " ".join(cli("leaderboard", "run").out.split())

    monkeypatch.setenv("NEUROLIGHT_CACHE", str(here / "another-cache"))
    (here / "lines").mkdir()  # which must not take the dataset's place
    again = load_run(shutil.move("run", "moved")).test()
    assert (again.protocol, again.test) == (result.protocol, result.test)

    plain = next(here.glob("another-cache/datasets/*/manifest.csv"))
    without_kinds = [line.rpartition(",")[0] for line in plain.read_text().splitlines()]
    plain.with_name("plain.csv").write_text("\n".join(without_kinds))
    other = load_run("moved", {"data.manifest": plain.with_name("plain.csv")}).test()
    assert (other.protocol, other.volumes[0].volume_kind) == (result.protocol, None)


def test_check_runs_before_the_first_use_only(lines, publish, cli):
    (lines / "data/val.swc").write_text("1 2 2 25 4 1 -1\n2 2 29 25 4 1 1\n")
    publish("lines")
    assert "set flip_y to true" in cli("datasets", "lines", "--out", "first").err
    assert "flip_y" not in cli("datasets", "lines", "--out", "second").err
    checked = cli("check", "lines")
    assert (checked.status, "3 volumes (1 train, 1 val, 1 test)" in checked.out) == (2, True)


def test_the_datamodule_fetches_into_its_own_cache_and_only_when_read(lines, here, cache):
    data = CubeDataModule("lines", cache=here / "scratch")
    assert not (here / "scratch").exists()
    assert data.volumes("val")[0].entry.image.is_relative_to(here / "scratch/datasets")
    assert not cache.exists()


def test_a_path_that_exists_is_no_name(here, phantoms, cache):
    shutil.copytree(phantoms.parent, "trailmap")
    assert len(read_manifest("trailmap")) == len(CubeDataModule("trailmap").all_volumes) == 6
    config = load_config("otsu", {"data.manifest": "trailmap"})
    assert config["data"]["manifest"] == str(here / "trailmap")
    assert not (cache / "datasets").exists()


def test_a_name_in_a_yaml_file_is_judged_beside_that_file(here):
    (here / "trailmap").mkdir()
    (here / "configs").mkdir()
    (here / "configs/a.yaml").write_text("extends: otsu\ndata: {manifest: trailmap}")
    config = override(load_config("configs/a.yaml", {"seed": 1}), {"seed": 2})
    assert config["data"]["manifest"] == "trailmap"
    (here / "configs/b.yaml").write_text("extends: otsu\ndata.manifest: ./cwmbs")
    assert load_config("configs/b.yaml")["data"]["manifest"] == str(here / "configs/cwmbs")


@pytest.mark.parametrize(
    "words",
    [
        ("check", "diadem_op"),
        ("datasets", "diadem_op"),
        ("fit", "--config=otsu", "--data.manifest=diadem_op", "--out=run"),
    ],
)
def test_a_mistyped_name_gets_a_suggestion(cli, words):
    assert "did you mean 'diadem-op'?" in cli(*words).err


def test_fit_without_data_lists_the_names(cli):
    assert "diadem-op, diadem-op-dim" in cli("fit", "--config=otsu", "--out=run").err


@pytest.mark.parametrize(
    "words", [("check", "trailmap"), ("sweep", "smoke", "--data.manifest=trailmap")]
)
def test_an_output_folder_may_not_hide_the_dataset(cli, here, words):
    assert "hides the dataset trailmap" in cli(*words, "--out", "trailmap/first").err
    assert not (here / "trailmap").exists()


def test_listing_fetches_nothing_and_says_what_is_cached(lines, cli, cache):
    def cached():
        listed = json.loads(cli("datasets", "--json").out)["datasets"]
        return [dataset["name"] for dataset in listed if dataset["cached"]]

    assert "172 train, 25 val, 48 test" in cli("datasets").out
    assert (cached(), cache.exists()) == ([], False)
    read_manifest("lines")
    assert cached() == ["lines"]
    assert "needs a dataset's name" in cli("datasets", "--out", "somewhere").err


@pytest.mark.parametrize(
    ("sweep", "overrides", "data"),
    [
        ("best-3d", {}, "sim-3d"),
        ("methods-2d", {}, "sim-2d"),
        ("best-3d", {"data.cube": "[64, 64]"}, "sim-2d"),
        ("best-3d", {"data.manifest": "trailmap"}, "trailmap"),
    ],
)
def test_a_preset_without_data_takes_the_benchmark_of_its_axes(here, sweep, overrides, data):
    (here / "sim-3d").mkdir()
    cells = list_cells(load_sweep(sweep), overrides)
    assert {cell.config["data"]["manifest"] for cell in cells} == {data}


def test_a_preset_says_which_benchmark_it_takes_and_a_users_sweep_takes_none(cli, here):
    assert cli("sweep", "best-3d", "--dry-run").err.count("simulated benchmark sim-3d") == 1
    (here / "best-3d.yaml").write_text("experiment: otsu")
    assert "no data is given; pass" in cli("sweep", "best-3d.yaml", "--out", "runs").err


def test_a_missing_path_is_still_reported_as_one():
    with pytest.raises(InputError, match=r"cannot be read .*check the path"):
        read_manifest("trailmap.csv")


def test_a_simulated_benchmark_is_made_once_and_has_kinds(cli):
    first, second = (cli("datasets", "sim-3d-small", "--out", out) for out in ("a", "b"))
    assert ("Making" in first.err, "Making" in second.err) == (True, False)
    entries = read_manifest("b")
    assert len(entries) == sum(BENCHMARKS["sim-3d-small"].counts.values())
    assert {entry.metadata["kind"] for entry in entries} == {"faint", "dense", "clutter"}
