"""Sweeps that are killed, and workers that share one."""

import os
import time
import uuid
from unittest.mock import patch

import pytest
import sqlalchemy
from processes import finish, kill_when, start, wait_for

from neurolight import InputError
from neurolight.reports import build_leaderboard
from neurolight.runs import read_result
from neurolight.sweeps import load_sweep, run_sweep

pytestmark = pytest.mark.slow

GRID = "experiment: waveunet\nspace: {model.network.structure: [PU, DI]}\nseeds: [0, 1]"


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "grid.yaml").write_text(GRID)
    return tmp_path / "grid.yaml"


@pytest.fixture
def database():
    """The URL of a new, empty database."""
    if (server := os.environ.get("NEUROLIGHT_TEST_POSTGRES")) is None:
        pytest.skip("NEUROLIGHT_TEST_POSTGRES names no server; .ci/run starts one")
    name = f"test_{uuid.uuid4().hex}"
    with sqlalchemy.create_engine(server, isolation_level="AUTOCOMMIT").connect() as admin:
        admin.exec_driver_sql(f"CREATE DATABASE {name}")
        yield sqlalchemy.make_url(server).set(database=name).render_as_string(hide_password=False)
        admin.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def scores(folder):
    files = folder.glob("runs/*/*/result.json")
    return {str(file.relative_to(folder)): read_result(file).val for file in files}


def test_a_sweep_killed_at_several_moments_ends_as_an_unbroken_one(
    sweep, quick, flags, trials, tmp_path
):
    settings = quick | {"trainer.max_epochs": 2, "data.steps_per_epoch": 4, "overlays": 1}
    settings["trainer.callbacks"] = "[processes.StallSecondSeed]"
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    run_sweep(load_sweep(sweep), whole, settings, workers=2)
    for moment in "study.log", "runs/*/seed-0/*/last.ckpt", "runs/*/seed-1/figures/*.png":
        words = "sweep", sweep, "--out", broken, "--workers=2", *flags(settings)
        process = start(*words, env={"STALL": "1"})
        kill_when(process, lambda moment=moment: any(broken.glob(moment)))
    with patch("time.time", return_value=time.time() + 31):
        assert {cell.state for cell in build_leaderboard([broken]).unfinished} == {"missing"}
    run_sweep(load_sweep(sweep), broken, settings, workers=2)
    assert scores(broken) == scores(whole)
    assert [trial.state.name for trial in trials(broken)] == ["COMPLETE"] * 4


def test_two_workers_with_folders_of_their_own_finish_one_study_though_one_is_killed(
    sweep, quick, flags, trials, database, tmp_path
):
    settings = quick | {"trainer.callbacks": "[processes.StallSecondRun]"}
    words = "sweep", sweep, "--storage", database, *flags(settings), "--out"
    doomed = start(*words, tmp_path / "a", env={"STALL": str(tmp_path / "stalled")})
    wait_for(doomed, (tmp_path / "stalled").exists)
    survivor = start(*words, tmp_path / "b")
    # The survivor has adopted one cell and run two. The last is the doomed worker's.
    kill_when(doomed, lambda: len(scores(tmp_path / "b")) == 3 or survivor.poll() is not None)
    finish(survivor)
    states = {trial.user_attrs["cell"]: trial.state.name for trial in trials(database)}
    assert list(states.values()) == ["COMPLETE"] * len(trials(database)) == ["COMPLETE"] * 4
    assert len(scores(tmp_path / "a")) == 1
    assert scores(tmp_path / "a").items() <= scores(tmp_path / "b").items()
    assert len(scores(tmp_path / "b")) == 4
    assert len(list(tmp_path.glob("b/runs/*/*/checkpoints"))) == 3
    longer = settings | {"data.steps_per_epoch": 15}
    with pytest.raises(InputError, match="steps_per_epoch = 3, not 15"):
        run_sweep(load_sweep(sweep), tmp_path / "c", longer, storage=database)


def test_a_database_that_cannot_serve_is_explained(sweep, quick, tmp_path):
    nowhere = f"postgresql://user:secret@/db?host={tmp_path}"
    for url, message in ("sqlite:///s.db", "postgresql://USER"), (nowhere, "cannot be used"):
        with pytest.raises(InputError, match=message) as caught:
            run_sweep(load_sweep(sweep), tmp_path / "out", quick, storage=url)
        assert "secret" not in str(caught.value)
