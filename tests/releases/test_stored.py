"""What users stored with a release opens whole.

The tolerances allow for another CPU's rounding.
"""

import csv
import json
from pathlib import Path

import numpy as np
import optuna
import pytest
import yaml
from optuna.storages.journal import JournalFileBackend
from releases.stored import counting_tiles, weights_of

from neurolight.data import CubeDataModule
from neurolight.io import open_image, read_image, read_tracing_in_voxels
from neurolight.morphology import score_trees
from neurolight.reports import build_leaderboard
from neurolight.runs import load_run, read_result

IMAGE = "data/images/test-1.tif"
JUMPY = ("branch_f1", "tip_f1", "breaks", "dsa")
"""One twig moves these scores far, and rounding in the weights can decide a twig."""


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


def assert_scores_alike(result, expected, *, except_for=()):
    for key in "recipe", "protocol", "threshold", "parameters", "labels_used", "trained_on":
        assert getattr(result, key) == expected[key], key
    for split in "val", "test":
        before = {key: value for key, value in expected[split].items() if key not in except_for}
        scores = part_in(getattr(result, split), before)
        assert scores == pytest.approx(before, rel=0.02, abs=0.01), split


def test_a_result_opens_with_every_value(project):
    stored = record("finished")
    assert part_in(read_result("finished").model_dump(mode="json"), stored) == stored


def test_a_finished_run_predicts_and_traces_as_it_did(project):
    run, image = load_run("finished"), read_image(IMAGE)
    assert run.model.threshold == record("finished")["threshold"]
    probability = run.predict(image)
    np.testing.assert_allclose(probability, np.load("predicted/probability.npy"), atol=1e-3)
    before = read_tracing_in_voxels("predicted/tree.swc")
    assert score_trees(before, run.trace(image, probability), tolerance=1).skeleton_f1 > 0.98


def test_a_finished_run_scores_as_it_did(project):
    assert_scores_alike(load_run("finished").test(), record("finished"))


@pytest.mark.parametrize("by", ["command", "config"])
def test_a_finished_run_says_so_and_stays_as_it_is(by, project, typed, cli):
    before = files("finished")
    command = typed["supervised"] if by == "command" else "fit --config finished/config.yaml"
    outcome = cli(*command.split(), "--out", "finished")
    assert outcome.status == 0, outcome.err
    assert "finished already" in outcome.err
    assert files("finished") == before


@pytest.mark.parametrize(
    ("name", "by"), [("supervised", "command"), ("supervised", "config"), ("label-free", "command")]
)
def test_an_unfinished_run_ends_as_the_unbroken_one_did(name, by, project, typed, cli):
    run, unbroken = Path("unfinished", name), Path("unbroken", name)
    logged, pseudo_labels = curves(run), files(run / "rounds")
    command = typed[name] if by == "command" else f"fit --config {run}/config.yaml"
    outcome = cli(*command.split(), "--out", run)
    assert outcome.status == 0, outcome.err
    assert "Resuming" in outcome.err

    weights = weights_of(run)
    with np.load(unbroken / "weights.npz") as expected:
        for key in expected:
            np.testing.assert_allclose(weights[key], expected[key], 1e-3, 1e-3, err_msg=key)
    assert_scores_alike(read_result(run), record(unbroken), except_for=JUMPY)
    assert len(record(run)["rounds"]) == len(record(unbroken)["rounds"])
    assert part_in(curves(run)[: len(logged)], logged) == logged
    assert part_in(files(run / "rounds"), pseudo_labels) == pseudo_labels


def test_a_sweep_finishes_and_pools_a_new_seed_with_its_old_ones(project, typed, cli):
    (cell,) = Path("sweep/runs").iterdir()
    finished = files(cell / "seed-0")
    assert len(build_leaderboard(["sweep"]).unfinished) == 1

    outcome = cli(*typed["sweep"].split(), "--out", "sweep")
    assert outcome.status == 0, outcome.err
    assert "Resuming" in (cell / "seed-1/log.txt").read_text("utf-8")

    sweep = yaml.safe_load(Path("sweep.yaml").read_text("utf-8"))
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep | {"seeds": [0, 1, 2]}), "utf-8")
    outcome = cli(*typed["sweep"].split(), "--out", "sweep")
    assert outcome.status == 0, outcome.err

    assert files(cell / "seed-0") == finished
    storage = optuna.storages.JournalStorage(JournalFileBackend("sweep/study.log"))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 3
    board = build_leaderboard(["sweep"])
    rows = [row for ranking in board.rankings for row in ranking.rows]
    assert [sorted(row.seed_scores("skeleton_f1", "test")) for row in rows] == [[0, 1, 2]]
    assert not board.skipped
    assert not board.unfinished


def test_stored_runs_make_a_page_with_their_scores_and_overlays(project, cli):
    outcome = cli("leaderboard", "finished", "sweep", "--out", "board", "--json")
    (ranking,) = json.loads(outcome.out)["rankings"]
    means = {row["method"]: row["test"]["skeleton_f1"]["mean"] for row in ranking["rows"]}
    stored = [record(path.parent) for path in Path("sweep").rglob("result.json")]
    assert means == {r["method"]: r["test"]["skeleton_f1"] for r in [record("finished"), *stored]}
    assert "data:image/" in Path("board/index.html").read_text("utf-8")


def test_a_store_is_used_and_not_written_again(project):
    before = files("cache")
    (volume,) = CubeDataModule(Path("data/manifest.csv"), cache=Path("cache")).scored("val")
    image = read_image(volume.entry.image)
    np.testing.assert_array_equal(volume.image[...], image.voxels)
    assert volume.image.spacing == pytest.approx(image.spacing)
    assert volume.label[...].any()
    assert {volume.image.path, volume.label.path} <= set(before)
    assert part_in(files("cache"), before) == before


def test_a_streamed_prediction_goes_on_where_it_was(project, typed):
    run = load_run("finished", typed["stream"]["overrides"])
    with counting_tiles(run) as all_tiles:
        whole = run.predict(read_image(IMAGE))
    with open_image(IMAGE) as image, counting_tiles(run) as tiles:
        run.predict_into("predicted/streamed.h5", image, source="test-1")
    assert len(tiles) == len(all_tiles) - typed["stream"]["done"]
    np.testing.assert_allclose(read_image("predicted/streamed.h5").voxels, whole, atol=1e-4)


@pytest.fixture
def later_kinds(project):
    """A project of a release that had folds, ensembles, submissions and packs."""
    if not Path("pack.jsonl.gz").exists():
        pytest.skip("the first release had none of these")


@pytest.mark.parametrize("name", ["fold", "ensemble", "submission"])
def test_each_kind_of_run_opens_whole_and_scores_as_it_did(name, later_kinds):
    stored = record(name)
    assert part_in(read_result(name).model_dump(mode="json"), stored) == stored
    assert_scores_alike(load_run(name).test(), stored, except_for=JUMPY)


def test_a_fold_pools_with_the_folds_that_are_run_today(later_kinds, typed, cli):
    before = files("fold")
    for fold, out in enumerate(["fold", "fold-1", "fold-2"]):
        outcome = cli(*typed["fold"].split(), "--data.fold", fold, "--out", out)
        assert outcome.status == 0, outcome.err
    assert files("fold") == before
    (ranking,) = build_leaderboard(["fold", "fold-1", "fold-2"]).rankings
    assert [(row.seeds, len(row.runs)) for row in ranking.rows] == [((2,), 3)]
    assert ranking.volume_count == 3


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


def test_a_study_of_two_objectives_takes_another_seed(later_kinds, typed, cli):
    before = files("objectives/runs")
    outcome = cli(*typed["objectives"].split(), "--seeds", "0,1", "--out", "objectives")
    assert outcome.status == 0, outcome.err
    assert part_in(files("objectives/runs"), before) == before
    storage = optuna.storages.JournalStorage(JournalFileBackend("objectives/study.log"))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert [len(trial.values) for trial in trials] == [2] * 4
