import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

from neurolight import InputError
from neurolight.sweeps import Sweep, run_sweep


@pytest.fixture
def quick(tiny):
    return tiny | {"trainer.max_epochs": 1, "model.threshold": 0.5}


def grid(key, values, **fields):
    return Sweep(name="grid", experiment="waveunet", space={key: values}, **fields)


def trials(folder):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.log")))
    return optuna.load_study(study_name="grid", storage=storage).trials


def test_a_grown_sweep_runs_only_what_is_new(quick, tmp_path):
    key = "model.network.structure"
    (first,) = run_sweep(grid(key, ["PU"]), tmp_path, quick)
    written = (first.folder / "result.json").stat().st_mtime_ns
    outcomes = run_sweep(grid(key, ["PU", "DI"], seeds=[0, 1]), tmp_path, quick, workers=2)
    assert (first.folder / "result.json").stat().st_mtime_ns == written
    assert [(o.result.sweep.values[key], o.result.seed) for o in outcomes] == [
        (structure, seed) for seed in (0, 1) for structure in ("PU", "DI")
    ]
    assert sorted((trial.user_attrs["cell"], trial.value) for trial in trials(tmp_path)) == sorted(
        (outcome.cell.name, outcome.result.val["skeleton_f1"]) for outcome in outcomes
    )
    with pytest.raises(InputError, match="batch_size = 2, not 3"):
        run_sweep(grid(key, ["PU"]), tmp_path, quick | {"data.batch_size": 3})


def test_a_failed_cell_is_recorded_and_the_rest_go_on(quick, tmp_path):
    failed, finished = run_sweep(grid("model.optimizer.lr", [1e30, 0.01]), tmp_path, quick)
    assert "diverged" in failed.failure
    assert finished.result.test
    assert [trial.state.name for trial in trials(tmp_path)] == ["FAIL", "COMPLETE"]
    assert trials(tmp_path)[0].user_attrs["cause"] == failed.failure


def test_no_cell_starts_if_the_last_is_wrong(quick, tmp_path):
    with pytest.raises(InputError, match="db99"):
        run_sweep(grid("model.network.wavelet", ["haar", "db99"]), tmp_path / "out", quick)
    assert not (tmp_path / "out").exists()
