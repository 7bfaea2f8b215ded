"""Publishing is read back from W&B's real offline files. Fetching meets a mock of its API."""

import json
import shutil
import subprocess
import sys
from unittest.mock import create_autospec

import pytest
import wandb
from wandb.apis.public import Run

from neurolight import InputError
from neurolight.reports import build_leaderboard


@pytest.fixture
def api(monkeypatch):
    mock = create_autospec(wandb.Api)
    monkeypatch.setattr(wandb, "Api", mock)
    return mock.return_value


def remote(file, kind="result"):
    def download(root):
        shutil.copy(file, f"{root}/result.json")
        return root

    artifact = create_autospec(wandb.Artifact, instance=True, type=kind)
    artifact.download.side_effect = download
    run = create_autospec(Run, instance=True, id=file.stem)
    run.logged_artifacts.return_value = [artifact]
    return run


def test_a_projects_runs_are_pooled_with_local_ones(api, add_run, tmp_path):
    local, other = add_run("a", seed=0), add_run("a", seed=1)
    (tmp_path / "torn.json").write_text("{")
    torn = tmp_path / "torn.json"
    api.runs.return_value = [remote(local), remote(other), remote(torn), remote(torn, "model")]
    board = build_leaderboard([local], wandb=["lab/neurons"])
    api.runs.assert_called_once_with("lab/neurons")
    assert [run.result.seed for run in board.rankings[0].rows[0].runs] == [0, 1]
    (line,) = board.skipped
    assert line.startswith("wandb:lab/neurons/torn/result.json, downloaded as ")
    assert "is not valid JSON" in line


def test_a_project_that_cannot_be_read_is_explained(api):
    api.runs.side_effect = ValueError("Could not find project")
    with pytest.raises(InputError, match=r"lab/none cannot be used.*wandb login"):
        build_leaderboard([], wandb=["lab/none"])


def test_a_published_board_is_a_table(add_run, runs, tmp_path, monkeypatch):
    add_run("<b>", 0.75)
    for name, value in {"MODE": "offline", "DIR": tmp_path, "DATA_DIR": tmp_path}.items():
        monkeypatch.setenv(f"WANDB_{name}", str(value))
    command = [sys.executable, "-m", "neurolight", "leaderboard", runs, "--publish", "lab/neurons"]
    subprocess.run(command, check=True, capture_output=True)
    (file,) = tmp_path.glob("wandb/offline-run-*/files/media/table/leaderboard/*.json")
    table = json.loads(file.read_text())
    row = dict(zip(table["columns"], *table["data"], strict=True))
    assert (row["Name"], row["test Skeleton F1"]) == ("<b>", 0.75)
