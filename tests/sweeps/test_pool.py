"""What a sweep shows while it runs."""

import time
from datetime import timedelta

import optuna

from neurolight.runs.unfinished import Unfinished
from neurolight.sweeps import pool


def ended(name, seconds):
    trial = optuna.create_trial(value=0, user_attrs={"cell": name})
    trial.datetime_complete = trial.datetime_start + timedelta(seconds=seconds)
    return trial


def test_the_time_left_follows_each_cells_other_seeds_and_the_workers():
    trials = [ended("slow/seed-0", 100), ended("quick/seed-0", 10), ended("third/seed-0", 20)]
    cells = {"slow/seed-1": 40, "quick/seed-1": 0, "new/seed-0": 0, "third/seed-0": 0}
    assert pool.seconds_left(trials, cells, workers=1) == 60 + 10 + 20
    assert pool.seconds_left(trials, cells, workers=4) == 60
    assert pool.seconds_left([], cells, workers=1) == 0


def test_a_cell_is_running_for_as_long_as_its_sweep_lives(cli, quick, tmp_path, monkeypatch):
    """The sweep's clock leaps a minute ahead while it waits, and then Ctrl-C ends it."""
    folder, seen = tmp_path / "out" / "runs" / "otsu" / "seed-0", []
    now = time.time()

    class Endless:
        sentinels = ()

        def __init__(self, *_, **__): ...
        def has_ended(self): ...
        def stop(self): ...

    def wait(*_):
        seen.append(cli("leaderboard", tmp_path / "out").err)
        if len(seen) == 2:
            raise KeyboardInterrupt
        monkeypatch.setattr(time, "time", lambda: now + 60)

    monkeypatch.setattr(pool, "TrialProcesses", Endless)
    monkeypatch.setattr(pool, "HEARTBEAT_SECONDS", 0)
    monkeypatch.setattr(pool, "wait", wait)
    data = "--data.manifest", quick["data.manifest"]
    done = cli("sweep", "otsu", "--seeds", "0,1", *data, "--out", tmp_path / "out")
    assert done.status == 130
    assert "The same command goes on" in done.err
    assert ["with 1 cell running" in text for text in seen] == [True, True]
    assert Unfinished.read(folder / "cell.json").state == "missing"
