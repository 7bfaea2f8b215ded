"""The real W&B client, against a stand-in for its server on loopback."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import time

import pytest
import wandb
from PIL import Image
from wandb_server import serving

from neurolight import runs
from neurolight.config.settings import WandbSettings
from neurolight.reports import build_leaderboard
from neurolight.runs import load_config
from neurolight.runs.callbacks import SeedEachStep
from neurolight.runs.folder import RunFolder
from neurolight.runs.result import SweepCell
from neurolight.runs.wandb_mirror import WandbMirror

ONLINE = {"wandb.mode": "online"}


@pytest.fixture
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("wandb")) as server:
        yield server


@pytest.fixture
def impatient(server, monkeypatch):
    """The client gives up after seconds."""
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    monkeypatch.setattr(wandb.Api, "_HTTP_TIMEOUT", 2)  # WANDB_HTTP_TIMEOUT is read on import


@pytest.fixture
def otsu(cli, quick, tmp_path, monkeypatch):
    monkeypatch.setattr("neurolight.runs.scoring.draw_overlay", lambda *_, **__: None)

    def run(*words, config="otsu", out="run"):
        data = "--data.manifest", quick["data.manifest"]
        done = cli("fit", "--config", config, *data, *words, "--out", tmp_path / out)
        assert done.status == 0, done.err
        return done

    return run


def assert_holds_curves_and_scores(server, fitted, *, synced=False):
    (run,) = server.runs.values()
    history = run.history_by_step if synced else run.history
    for name in ("train/loss", "val/voxel_f1"):
        lines = [line for line in history if name in line]
        assert [line["trainer/global_step"] for line in lines] == list(fitted.logged(name))
        logged = list(fitted.logged(name).values())
        assert [line[name] for line in lines] == pytest.approx(logged, rel=1e-5)
    for split in ("val", "test"):
        assert run.summary[f"{split}/voxel_f1"] == getattr(fitted.result, split)["voxel_f1"]
    return run


def assert_holds_everything(server, fitted):
    run = assert_holds_curves_and_scores(server, fitted)
    assert f"/{run.id}/{run.summary['volumes']['path']}" in server.files
    assert server.results(run)[-1] == json.loads((fitted.folder / "result.json").read_text())
    assert run.exit_codes[-1] == 0
    return run


def wait_until(is_so):
    deadline = time.monotonic() + 120
    while not is_so():
        if time.monotonic() > deadline:
            pytest.fail("the client never sent it")
        time.sleep(0.02)


def sync(message):
    """Run the one command that a warning gives."""
    (command,) = re.findall(r"upload it with: (.*)", message)
    subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True, timeout=120)


def test_an_online_run_uploads_its_curves_scores_result_and_system_charts(server, fit, monkeypatch):
    monkeypatch.setenv("WANDB__STATS_SAMPLING_INTERVAL", "0.1")
    fitted = fit(ONLINE | {"wandb.project": "axons", "wandb.entity": "team"})
    run = assert_holds_everything(server, fitted)
    assert (run.project, run.fields["displayName"]) == ("team/axons", "run")
    assert run.config["data.batch_size"] == 2
    assert any("system.memory_percent" in line for line in run.system_metrics)
    assert "W&B has failed" not in fitted.err
    assert run.summary["failed"] == fitted.result.has_failed
    assert run.summary["findings"].splitlines() == [*map(str, fitted.result.findings)]


@pytest.mark.parametrize(
    ("variable", "words", "is_kept"),
    [(None, [], True), ("online", ["--wandb.mode=offline"], True), ("disabled", [], False)],
)
def test_nothing_is_sent_unless_online_is_asked_for(
    server, otsu, tmp_path, monkeypatch, variable, words, is_kept
):
    if variable:
        monkeypatch.setenv("WANDB_MODE", variable)
    otsu(*words)
    wandb.teardown()
    assert server.requests == 0
    assert any(tmp_path.glob("run/wandb/offline-run-*")) == is_kept


@pytest.mark.slow
def test_wandbs_variables_decide_what_the_config_leaves_open(server, otsu, tmp_path, monkeypatch):
    given = {"MODE": "online", "PROJECT": "p", "ENTITY": "e", "RUN_GROUP": "g", "NAME": "n"}
    for name, value in (given | {"TAGS": "a,b", "NOTES": "why", "JOB_TYPE": "j"}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    otsu()
    stored = tmp_path / "run" / "config.yaml"
    assert "project: neurolight" in stored.read_text()
    otsu("--overwrite", config=stored)
    otsu("--wandb.project=mine", "--wandb.entity=me", out="set")
    assert [run.project for run in server.runs.values()] == ["e/p", "e/p", "me/mine"]
    fields = next(iter(server.runs.values())).fields
    names = "groupName", "displayName", "tags", "notes", "jobType"
    assert [fields[name] for name in names] == ["g", "n", ["a", "b"], "why", "j"]


@pytest.mark.slow
def test_a_resumed_run_logs_each_step_once(server, fit_with_a_break):
    fitted = fit_with_a_break(ONLINE, at_step=6)
    assert assert_holds_everything(server, fitted).exit_codes == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("first", ["online", "offline"])
def test_after_more_epochs_each_step_is_there_once_and_the_newest_result_counts(server, fit, first):
    assert fit({"wandb.mode": first}).result.steps == 6
    longer = fit(ONLINE | {"trainer.max_epochs": 3})
    assert assert_holds_everything(server, longer).config["trainer.max_epochs"] == 3
    (row,) = build_leaderboard([], wandb="lab/neurolight").rankings[0].rows
    assert [run.result.steps for run in row.runs] == [9]


@pytest.mark.slow
def test_a_run_that_was_overwritten_is_not_ranked(server, otsu):
    otsu("--wandb.mode=online", "--seed=1")
    otsu("--wandb.mode=disabled", "--seed=2", "--overwrite")
    otsu("--wandb.mode=online", "--seed=3", "--overwrite")
    assert len(server.runs) == 2
    (row,) = build_leaderboard([], wandb="lab/neurolight").rankings[0].rows
    assert [run.result.seed for run in row.runs] == [3]


@pytest.mark.slow
def test_a_run_that_cannot_reach_the_server_is_kept_for_a_sync(server, impatient, fit, monkeypatch):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    server.down = True
    fitted = fit(ONLINE, out="my run")
    wandb.teardown()
    server.down = False
    sync(fitted.err)
    assert_holds_everything(server, fitted)


@pytest.mark.slow
def test_after_an_outage_in_training_the_run_ends_well_and_a_sync_completes_its_curves(
    server, impatient, fit, monkeypatch
):
    def cut(*_):
        wait_until(lambda: any(run.history for run in server.runs.values()))
        server.down = True

    monkeypatch.setenv("WANDB__FILE_STREAM_TRANSMIT_INTERVAL", "0.05")
    monkeypatch.setattr(SeedEachStep, "on_validation_end", cut)
    fitted = fit(ONLINE)
    wandb.teardown()
    server.down = False
    sync(fitted.err)
    assert 1 not in assert_holds_curves_and_scores(server, fitted, synced=True).exit_codes


@pytest.mark.slow
def test_a_result_that_the_server_refuses_is_warned_of(server, otsu):
    server.refused = {"CreateArtifact"}
    assert "W&B has failed" in otsu("--wandb.mode=online").err
    (run,) = server.runs.values()
    assert run.exit_codes == [0]


@pytest.mark.slow
def test_without_a_key_the_run_is_kept_for_a_sync(server, otsu, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("WANDB_API_KEY")
        done = otsu("--wandb.mode=online")
    assert not server.runs
    sync(done.err)
    (run,) = server.runs.values()
    assert server.results(run)


@pytest.mark.slow
def test_a_sweeps_run_has_a_column_for_each_thing_that_varies(server, quick, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_NAME", "tuesday")
    values = {"data.cube": [8, 16, 16], "data.batch_size": 3}
    rest = {"data.manifest": quick["data.manifest"], "data.folds": 2, "data.fold": 1, "seed": 4}
    config, cell = (
        load_config("otsu", ONLINE | values | rest),
        SweepCell(name="sizes", variant="plain", values=values),
    )
    runs.fit(config, tmp_path / "small" / "seed-4", cell=cell)
    (run,) = server.runs.values()
    columns = {"sweep": "sizes", "variant": "plain", "cell": "small", "seed": 4, "fold": 1}
    columns |= {"varied/data/cube": "[8,16,16]", "varied/data/batch_size": 3}
    assert {key: run.config[key] for key in columns} == columns
    assert (run.fields["groupName"], run.fields["displayName"]) == ("sizes", "tuesday/small/seed-4")
    overlay = next(x for key, x in run.summary.items() if key.startswith("overlays/test/"))
    assert server.files[f"/{run.id}/{overlay['path']}"].startswith(b"\x89PNG")


def test_each_rounds_pseudo_labels_are_shown_in_order(server, otsu, tmp_path):
    otsu("--wandb.mode=disabled")
    folder = RunFolder(tmp_path / "run")
    for number in (10, 2):
        (folder.rounds / str(number)).mkdir(parents=True)
        Image.new("L", (4, 4), number).save(folder.rounds / str(number) / "stack.png")
    mirror = WandbMirror(folder, WandbSettings(mode="online"))
    mirror.open({}, None, {})
    mirror.log_result(runs.read_result(folder.path))
    mirror.close(failed=False)
    (run,) = server.runs.values()
    assert run.summary["pseudo_labels/stack"]["captions"] == ["round 2", "round 10"]


@pytest.mark.slow
def test_a_colleagues_run_uploads_nothing_of_mine(server, otsu, tmp_path):
    otsu("--wandb.mode=online", "--wandb.entity=them", out="theirs")
    wandb.teardown()
    requests = server.requests
    sent = shutil.copytree(tmp_path / "theirs", tmp_path / "sent", symlinks=True)
    (sent / "result.json").unlink()
    otsu(config=sent / "config.yaml", out="sent")
    otsu("--trust-config", config=tmp_path / "theirs" / "config.yaml", out="mine")
    wandb.teardown()
    assert server.requests == requests
    (tmp_path / "theirs" / "result.json").unlink()
    otsu(config=tmp_path / "theirs" / "config.yaml", out="theirs")
    assert [run.exit_codes for run in server.runs.values()] == [[0, 0]]


@pytest.mark.slow
def test_a_resumed_run_replaces_only_its_own_offline_copy(otsu, tmp_path):
    otsu("--wandb.mode=offline")
    (mine := tmp_path / "run/wandb/offline-run-20200101_000000-mine").mkdir()
    (tmp_path / "run/result.json").unlink()
    otsu("--wandb.mode=offline")
    assert (mine.exists(), len(list(mine.parent.glob("offline-run-*")))) == (True, 2)
