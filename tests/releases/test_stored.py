"""What users stored with a release opens whole.

The tolerances allow for another CPU's rounding.
"""

import csv
import json
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

from neurolight.data import CubeDataModule
from neurolight.io import open_image, read_image, read_tracing_in_voxels
from neurolight.morphology import ArborTracer, score_trees
from neurolight.reports import build_leaderboard
from neurolight.runs import load_run, read_result
from neurolight.runs.checkpoints import header_of
from neurolight.scores import keys_of
from neurolight.stored import FORMATS

IMAGE = "data/images/test-1.tif"


def record(folder):
    return json.loads(Path(folder, "result.json").read_text("utf-8"))


def curves(folder):
    return list(csv.DictReader(Path(folder, "metrics.csv").read_text("utf-8").splitlines()))


def files(folder):
    """The content and the time of each file but the locks."""
    paths = [
        path for path in Path(folder).rglob("*") if path.is_file() and ".lock" not in path.name
    ]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def part_in(now, before):
    """A JSON value without the keys that `before` lacks."""
    if isinstance(now, dict) and isinstance(before, dict):
        return {key: part_in(now[key], before[key]) for key in before if key in now}
    if isinstance(now, list) and isinstance(before, list) and len(now) == len(before):
        return list(map(part_in, now, before))
    return now


def assert_scores_alike(result, expected):
    """By the scores of its masks, as its trees come from today's tracer. So do those of `raw`."""
    for key in "recipe", "threshold", "parameters", "labels_used", "trained_on":
        assert getattr(result, key) == expected[key], key
    for split in "val", "test":
        before = {key: x for key, x in expected[split].items() if key in keys_of("voxel")}
        assert part_in(getattr(result, split), before) == pytest.approx(before, abs=0.015), split


def assert_opens_whole(folder):
    stored = record(folder)
    opened = read_result(folder).model_dump(mode="json")
    assert part_in(opened, stored) == stored | {"format": FORMATS["result"]}


def test_a_result_opens_with_every_value(project):
    assert_opens_whole("finished")


def test_a_finished_run_predicts_as_it_did_and_traces_with_todays_tracer(project):
    run, image = load_run("finished"), read_image(IMAGE)
    assert run.model.threshold == record("finished")["threshold"]
    probability = run.predict(image)
    np.testing.assert_allclose(probability, np.load("predicted/probability.npy"), atol=1e-3)
    traced = run.trace(image, probability)
    todays = ArborTracer().trace(probability, image.spacing, threshold=run.model.threshold)
    np.testing.assert_array_equal(traced.points, todays.points)
    assert score_trees(read_tracing_in_voxels("predicted/tree.swc"), traced).skeleton_f1 > 0.8


def test_a_finished_run_scores_as_it_did(project):
    assert_scores_alike(load_run("finished").test(), record("finished"))


def test_a_finished_run_says_so_and_stays_as_it_is_under_any_tracer(project, cli, monkeypatch):
    before = files("finished")
    monkeypatch.setattr(ArborTracer, "version", 99)
    outcome = cli("fit", "--config", "finished/config.yaml", "--out", "finished")
    assert (outcome.status, "finished already" in outcome.err) == (0, True), outcome.err
    assert files("finished") == before


def test_a_command_that_no_longer_repeats_a_run_is_told_the_one_that_does(project, typed, cli):
    outcome = cli(*typed["supervised"].split(), "--data.min_radius", 3, "--out", "finished")
    assert (outcome.status, "give --config finished/config.yaml" in outcome.err) == (2, True)


def test_a_finished_run_does_not_pass_for_one_of_other_data(project, cli):
    Path("data/labels/train-1.swc").write_text("1 0 5 5 5 1 -1\n2 0 9 5 5 1 1\n")
    words = "--config", "finished/config.yaml", "--data.check_labels", "false"
    assert "trained on other data" in cli("fit", *words, "--out", "finished").err


@pytest.mark.parametrize("name", ["supervised", "label-free"])
def test_an_unfinished_run_resumes_from_its_own_config(name, project, cli):
    run, unbroken = Path("unfinished", name), record(Path("unbroken", name))
    logged, pseudo_labels = curves(run), files(run / "rounds")
    outcome = cli("fit", "--config", run / "config.yaml", "--out", run)
    assert (outcome.status, "Resuming" in outcome.err) == (0, True), outcome.err
    result = read_result(run)
    assert (result.trained_on, len(result.rounds)) == (
        unbroken["trained_on"],
        len(unbroken["rounds"]),
    )
    assert result.code["Evaluator"] == "version 1+version 2"
    assert header_of(run / "checkpoints/last.ckpt")["chosen_by"] == "skeleton_f1"
    assert result.steps == 12 * result.config["trainer"]["max_epochs"]
    assert result.val["voxel_f1"] > unbroken["val"]["voxel_f1"] - 0.1
    assert part_in(curves(run)[: len(logged)], logged) == logged
    assert part_in(files(run / "rounds"), pseudo_labels) == pseudo_labels


@pytest.mark.slow
def test_a_sweep_finishes_its_cells_by_their_own_configs_and_takes_a_new_seed(project, typed, cli):
    (cell,), command = Path("sweep/runs").iterdir(), [*typed["sweep"].split(), "--out", "sweep"]
    finished = files(cell / "seed-0")
    assert len(build_leaderboard(["sweep"]).unfinished) == 1
    assert "holds a run with data.min_radius" in cli(*command, "--data.min_radius", 3).err
    for _ in range(2):
        outcome = cli(*command, "--seeds", "0,1,2")
        assert outcome.status == 0, outcome.err
    assert "Resuming" in (cell / "seed-1/log.txt").read_text("utf-8")
    assert files(cell / "seed-0") == finished
    old, resumed, new = (read_result(cell / f"seed-{seed}") for seed in range(3))
    normalisations = [r.config["data"]["preprocessing"]["normalisation"] for r in (old, resumed)]
    assert normalisations == [normalisations[0]] * 2
    assert new.preprocessing["normalisation"] == "local"
    storage = optuna.storages.JournalStorage(JournalFileBackend("sweep/study.log"))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 3
    board = build_leaderboard(["sweep"])
    assert sum(len(row.runs) for ranking in board.rankings for row in ranking.rows) == 3
    assert not board.skipped
    assert not board.unfinished


def test_stored_runs_make_a_page_with_their_scores_and_overlays(project, cli):
    outcome = cli("leaderboard", "finished", "sweep", "--out", "board", "--json")
    (ranking,) = json.loads(outcome.out)["rankings"]
    means = {row["method"]: row["test"]["skeleton_f1"]["mean"] for row in ranking["rows"]}
    stored = [record(path.parent) for path in Path("sweep").rglob("result.json")]
    assert means == {r["method"]: r["test"]["skeleton_f1"] for r in [record("finished"), *stored]}
    assert "data:image/" in Path("board/index.html").read_text("utf-8")


def test_a_cache_of_an_earlier_release_serves_and_its_files_are_left_alone(project):
    before = files("cache")
    (volume,) = CubeDataModule(Path("data/manifest.csv"), cache=Path("cache")).scored("val")
    image = read_image(volume.entry.image)
    np.testing.assert_array_equal(volume.image[...], image.voxels)
    assert volume.image.spacing == pytest.approx(image.spacing)
    assert volume.label[...].any()
    assert part_in(files("cache"), before) == before


def test_an_unfinished_streamed_prediction_is_completed(project, typed):
    run = load_run("finished", typed["stream"]["overrides"])
    with open_image(IMAGE) as image:
        run.predict_into("predicted/streamed.h5", image, source="test-1")
    whole = run.predict(read_image(IMAGE))
    np.testing.assert_allclose(read_image("predicted/streamed.h5").voxels, whole, atol=1e-4)


@pytest.fixture
def later_kinds(project):
    """A project of a release that had folds, ensembles, submissions and packs."""
    if not Path("pack.jsonl.gz").exists():
        pytest.skip("the first release had none of these")


@pytest.mark.parametrize("name", ["fold", "ensemble", "submission"])
def test_each_kind_of_run_opens_whole_and_scores_as_it_did(name, later_kinds):
    assert_opens_whole(name)
    assert_scores_alike(load_run(name).test(), record(name))


def test_a_fold_is_finished_already(later_kinds, cli):
    assert "finished already" in cli("fit", "--config", "fold/config.yaml", "--out", "fold").err


def test_a_pack_ranks_as_the_runs_that_it_holds(later_kinds):
    def rows(*paths):
        board = build_leaderboard(paths)
        assert not board.skipped
        return {
            (ranking.protocol, row.name): row.seed_scores("skeleton_f1", "test")
            for ranking in board.rankings
            for row in ranking.rows
        }

    packed = rows("pack.jsonl.gz")
    assert packed == rows("finished", "fold", "ensemble", "submission", "objectives")
    stored = record("submission")
    assert packed[stored["protocol"], "other-tool"] == {0: stored["test"]["skeleton_f1"]}


@pytest.mark.slow
def test_a_study_of_two_objectives_takes_another_seed(later_kinds, typed, cli):
    before = files("objectives/runs")
    outcome = cli(*typed["objectives"].split(), "--seeds", "0,1", "--out", "objectives")
    assert outcome.status == 0, outcome.err
    assert part_in(files("objectives/runs"), before) == before
    storage = optuna.storages.JournalStorage(JournalFileBackend("objectives/study.log"))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert [len(trial.values) for trial in trials] == [2] * 4
    scores = [record(Path("objectives/runs", t.user_attrs["cell"]))["val"] for t in trials]
    assert [trial.values[0] for trial in trials] == [val["skeleton_f1"] for val in scores]
