import math
from statistics import median

import optuna
import pytest

from neurolight import InputError
from neurolight.sweeps import Sweep, list_cells, run_sweep, runner
from neurolight.sweeps.arms import list_arms
from neurolight.sweeps.cells import make_cell
from neurolight.sweeps.search import draw_cell, drawn_cell
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study

RATE, STRUCTURE, WAVELET = "model.optimizer.lr", "model.network.structure", "model.network.wavelet"


def search(space, **fields):
    return Sweep(name="search", experiment="waveunet", space=space, **fields)


def opened(sweep, folder):
    storage = Storage(folder)
    return Study(sweep, storage, storage.locks(sweep.name)), list_arms(sweep, {})


@pytest.mark.slow
def test_tpe_closes_in_on_a_made_up_optimum_and_skips_keys_that_do_not_apply(tmp_path):
    space = {RATE: {"low": 1e-6, "high": 1.0, "log": True}, STRUCTURE: ["PU", "DI"]}
    sweep = search(
        space | {WAVELET: ["haar", "db2"]}, when={WAVELET: {STRUCTURE: ["DI"]}}, trials=30
    )
    study, arms = opened(sweep, tmp_path)
    errors = []
    for point in range(30):
        cell, _ = draw_cell(study, arms, point)
        values = cell.place.values
        assert (WAVELET in values) == (values[STRUCTURE] == "DI")
        errors.append(abs(math.log10(values[RATE]) + 2))
        study._study.tell(study.begin(arms[None], cell, "").number, -errors[-1])
    # Of points drawn at random, half would be over 1.5 decades off.
    assert median(errors[10:]) < 0.9
    assert drawn_cell(study, arms, 29) == cell
    assert draw_cell(study, arms, 30) == draw_cell(*opened(sweep, tmp_path), 30)
    with pytest.raises(InputError, match="outside the space"):
        drawn_cell(*opened(search({RATE: [1]}, trials=30), tmp_path), 0)


def test_a_search_is_checked_on_every_listed_value_and_both_ends_of_a_range():
    space = {STRUCTURE: ["PU", "DI"], WAVELET: ["haar", "db2"], RATE: {"low": 0.1, "high": 0.5}}
    cells = list_cells(search(space, when={WAVELET: {STRUCTURE: ["DI"]}}, trials=9))
    tried = {pair for cell in cells for pair in cell.place.values.items()}
    assert {value for _, value in tried} == {"PU", "DI", "haar", "db2", 0.1, 0.5}


def test_the_best_point_is_repeated_with_the_other_seeds(quick, tmp_path):
    sweep = search({RATE: {"low": 1e-3, "high": 0.1}}, trials=2, seeds=[3, 4], objective="miou")
    *points, repeat = run_sweep(sweep, tmp_path, quick, workers=2)
    best = max(points, key=lambda outcome: outcome.result.val["miou"])
    assert points[0].result.recipe != points[1].result.recipe
    assert (repeat.result.recipe, repeat.result.seed) == (best.result.recipe, 4)


@pytest.mark.parametrize("devices", [1, 2])
@pytest.mark.slow
def test_a_trial_that_trails_is_pruned_on_every_rank_and_stays_so(quick, trials, tmp_path, devices):
    sweep = search({RATE: [0.01]}, trials=1, prune_after=1, objective="miou")
    unbeatable = optuna.create_trial(value=1, intermediate_values={1: 1})
    opened(sweep, tmp_path)[0]._study.add_trial(unbeatable)
    overrides = quick | {"trainer.max_epochs": 3, "trainer.devices": devices}
    for _ in range(2):
        assert run_sweep(sweep, tmp_path, overrides)[0].pruned
    (trial,) = trials(tmp_path)[1:]
    assert (trial.state.name, list(trial.intermediate_values)) == ("PRUNED", [1])


def test_a_drawn_point_whose_values_clash_fails_alone(quick, tmp_path, monkeypatch):
    depth, cube = "model.network.levels", "data.cube"
    points = [{depth: 3, cube: [4, 4, 4]}, {depth: 1, cube: [8, 8, 8]}]
    monkeypatch.setattr(
        runner, "draw_cell", lambda _, arms, n: (make_cell(arms[None], points[n], n), {})
    )
    sweep = search({depth: [1, 3], cube: [[8, 8, 8], [4, 4, 4]]}, trials=2, objective="miou")
    others = {key: value for key, value in quick.items() if key not in (depth, cube)}
    clashing, sound = run_sweep(sweep, tmp_path, others)
    assert "does not fit the network" in clashing.failure
    assert sound.result
