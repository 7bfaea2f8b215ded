import json
import subprocess
import sys

import pytest
import torch
from processes import assert_same, weights

from neurolight import InputError
from neurolight.reports import build_leaderboard
from neurolight.sweeps import Sweep, run_sweep


def grid(key, values, **fields):
    return Sweep(name="grid", experiment="waveunet", space={key: values}, **fields)


def test_a_grown_sweep_runs_only_what_is_new(quick, trials, tmp_path):
    key = "model.network.structure"
    (first,) = run_sweep(grid(key, ["PU"]), tmp_path, quick)
    written = (first.folder / "result.json").stat().st_mtime_ns
    outcomes = run_sweep(grid(key, ["PU", "DI"], seeds=[0, 1]), tmp_path, quick, workers=2)
    assert (first.folder / "result.json").stat().st_mtime_ns == written
    assert [(o.result.sweep.values[key], o.result.seed) for o in outcomes] == [
        (structure, seed) for seed in (0, 1) for structure in ("PU", "DI")
    ]
    assert sorted((trial.user_attrs["cell"], trial.value) for trial in trials(tmp_path)) == sorted(
        (outcome.cell.name, outcome.result.val["matched_f1"]) for outcome in outcomes
    )
    assert outcomes[-1].result.hardware["threads"] == max(torch.get_num_threads() // 2, 1)
    with pytest.raises(InputError, match="batch_size = 2, not 3"):
        run_sweep(grid(key, ["DDc"]), tmp_path, quick | {"data.batch_size": 3})


def test_a_failed_cell_is_recorded_and_shown_and_the_rest_go_on(quick, trials, tmp_path):
    failed, finished = run_sweep(grid("model.optimizer.lr", [1e30, 0.01]), tmp_path, quick)
    assert "diverged" in failed.failure
    assert finished.result.val
    assert [trial.state.name for trial in trials(tmp_path)] == ["FAIL", "COMPLETE"]
    assert trials(tmp_path)[0].user_attrs["cause"] == failed.failure
    (shown,) = build_leaderboard([tmp_path]).unfinished
    assert (shown.cell, shown.state, shown.cause) == (failed.cell.name, "failed", failed.failure)


def test_a_failed_cell_may_be_repaired_by_other_settings(quick, tmp_path):
    sweep = grid("model.network.structure", ["PU"])
    assert run_sweep(sweep, tmp_path, quick | {"model.optimizer.lr": 1e30})[0].failure
    with (tmp_path / "study.log").open("a") as journal:
        journal.write('{"half a line')
    assert run_sweep(sweep, tmp_path, quick | {"data.num_workers": 1})[0].result


def test_no_cell_starts_if_the_last_is_wrong(quick, tmp_path):
    with pytest.raises(InputError, match="db99"):
        run_sweep(grid("model.network.wavelet", ["haar", "db99"]), tmp_path / "out", quick)
    with pytest.raises(InputError, match="by length_r2 needs 3"):
        run_sweep(grid("name", ["a"], objective="length_r2"), tmp_path / "out", quick)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("experiment", "settings"),
    [
        ("waveunet", {}),
        ("vcv-rl", {"model.network.width": 2}),
        ("neurite-mining", {"model.network": "WaveUNet", "model.epochs_per_round": 2}),
    ],
)
@pytest.mark.slow
def test_a_run_killed_by_sigkill_resumes_to_the_weights_of_an_unbroken_one(
    quick, tmp_path, experiment, settings
):
    killers = [[], [{"class_path": "processes.Sigkill", "init_args": {"step": 10}}]]
    sweep = Sweep(name="s", experiment=experiment, space={"trainer.callbacks": killers})
    overrides = quick | settings | {"trainer.max_epochs": 4}
    whole, killed = run_sweep(sweep, tmp_path, overrides, workers=2)
    assert killed.failure == "it was killed by SIGKILL, as when memory runs out"
    _, resumed = run_sweep(sweep, tmp_path, overrides, workers=2)
    assert "after step 9" in (resumed.folder / "log.txt").read_text()
    assert_same(*(weights(outcome.folder, "last") for outcome in (whole, resumed)))
    assert (resumed.result.val, resumed.result.rounds) == (whole.result.val, whole.result.rounds)


@pytest.mark.slow
def test_a_trial_of_two_ranks_ends_when_one_is_killed_and_then_resumes(quick, tmp_path):
    killer = {"class_path": "processes.Sigkill", "init_args": {"step": 4, "rank": 1}}
    ranks = {"trainer.devices": 2, "trainer.max_epochs": 2, "trainer.callbacks": [killer]}
    sweep = grid("model.network.structure", ["PU"])
    assert "SIGKILL" in run_sweep(sweep, tmp_path, quick | ranks)[0].failure
    assert run_sweep(sweep, tmp_path, quick | ranks)[0].result.hardware["devices"] == 2


@pytest.mark.slow
def test_each_trial_is_a_wandb_run_of_its_own_in_the_sweeps_group(quick, tmp_path):
    sweep = grid("model.network.structure", ["PU", "DI"])
    runs = []
    for outcome in run_sweep(
        sweep, tmp_path, quick | {"wandb.mode": "offline", "overlays": 1}, workers=2
    ):
        (file,) = outcome.folder.glob("wandb/offline-run-*/*.wandb")
        command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(file)]
        text = subprocess.check_output(command, text=True)
        runs += [record["run"] for record in map(json.loads, text.splitlines()) if "run" in record][
            :1
        ]
        assert all(
            part in text for part in ("result.json", "volumes", "overlays/val", "train/loss")
        )
    assert [(run["run_group"], run["display_name"]) for run in runs] == [
        ("grid", f"structure={structure}/seed-0") for structure in ("PU", "DI")
    ]
    assert runs[0]["run_id"] != runs[1]["run_id"]


def test_a_warning_that_every_cell_raises_is_given_once(cli, quick, tmp_path):
    header, *rows = quick["data.manifest"].read_text().splitlines()
    manifest, sweep = tmp_path / "one-lab.csv", tmp_path / "s.yaml"
    manifest.write_text("\n".join([f"{header},group", *(f"{row},lab" for row in rows)]))
    sweep.write_text("experiment: otsu\nseeds: [0, 1]")
    words = "--data.manifest", manifest, "--overlays=0", "--wandb.mode=disabled"
    done = cli("sweep", sweep, *words, "--out", tmp_path / "out")
    assert (done.status, done.err.count("in several splits")) == (0, 1)
