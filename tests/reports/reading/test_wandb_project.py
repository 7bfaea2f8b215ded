"""The real W&B client, against a stand-in for its server on loopback."""

import json
import re

import pytest
import wandb
from wandb_server import RUNS_IN_A_PAGE, serving

from neurolight import InputError
from neurolight.reports import build_leaderboard


@pytest.fixture
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("wandb")) as server:
        yield server


def upload(run_id, file, kind="result"):
    settings = wandb.Settings(silent=True, x_disable_stats=True, x_disable_meta=True)
    with wandb.init(project="neurons", id=run_id, settings=settings) as run:
        artifact = wandb.Artifact(f"{kind}-{run_id}", type=kind)
        artifact.add_file(str(file), name="result.json")
        run.log_artifact(artifact)


def test_a_projects_runs_are_read_from_every_page_and_pooled_with_local_ones(server, add_run):
    seeds = range(RUNS_IN_A_PAGE + 2)
    local, *others = (add_run("a", seed=seed) for seed in seeds)
    for seed, file in enumerate(others):
        upload(f"seed{seed}", file)
    board = build_leaderboard([local], wandb=["lab/neurons"])
    assert [run.result.seed for run in board.rankings[0].rows[0].runs] == list(seeds)


def test_a_bad_artifact_is_skipped_and_named(server, add_run, tmp_path):
    (torn := tmp_path / "torn.json").write_text("{")
    upload("torn", torn)
    upload("weights", torn, "model")
    for run_id in ("lost", "pending", "good"):
        upload(run_id, add_run(run_id))
    by_run = {artifact.run: artifact for artifact in server.artifacts.values()}
    del server.files[f"/{by_run['lost'].id}/result.json"]
    by_run["pending"].version = None
    board = build_leaderboard([], wandb=["lab/neurons"])
    assert [row.name for row in board.rankings[0].rows] == ["good"]
    named = [re.match(r"wandb:lab/neurons/(\w+)/result.json: ", line)[1] for line in board.skipped]
    assert sorted(named) == ["lost", "pending", "torn"]


def test_of_two_runs_with_one_recipe_and_seed_the_newer_counts(server, add_run):
    upload("old", add_run("a", 0.9))
    upload("new", add_run("a", 0.6))
    (row,) = build_leaderboard([], wandb=["lab/neurons"]).rankings[0].rows
    assert [run.result.test["skeleton_f1"] for run in row.runs] == [0.6]


def test_a_project_that_cannot_be_read_is_explained(server):
    with pytest.raises(InputError, match=r"lab/none cannot be used.*wandb login"):
        build_leaderboard([], wandb=["lab/none"])


def test_a_published_board_is_a_table(server, cli, add_run, runs):
    add_run("<b>", 0.75)
    assert cli("leaderboard", runs, "--publish", "team/boards").status == 0
    (run,) = server.runs.values()
    table = json.loads(server.files[f"/{run.id}/{run.summary['leaderboard/table-1']['path']}"])
    row = dict(zip(table["columns"], *table["data"], strict=True))
    assert (run.project, row["Name"], row["test Skeleton F1"]) == ("team/boards", "<b>", 0.75)


def test_a_board_published_offline_says_how_to_upload_it(server, cli, add_run, runs, monkeypatch):
    add_run("a")
    monkeypatch.setenv("WANDB_MODE", "offline")
    done = cli("leaderboard", runs, "--publish", "team/boards")
    assert re.search(r"wandb sync \S+offline-run-", done.err)
    assert server.requests == 0


@pytest.mark.slow
def test_publishing_in_an_outage_ends_with_an_error(server, cli, add_run, runs, monkeypatch):
    add_run("a")
    finish = wandb.Run.__exit__

    def cut_and_finish(*args, **kwargs):
        server.down = True
        finish(*args, **kwargs)

    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    monkeypatch.setattr(wandb.Run, "__exit__", cut_and_finish)
    done = cli("leaderboard", runs, "--publish", "team/boards")
    assert done.status != 0
    assert "team/boards cannot be used" in done.err
