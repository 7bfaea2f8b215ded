import json
import sys
from contextlib import closing
from types import SimpleNamespace

import optuna
import pytest

from neurolight.sweeps import Sweep, search
from neurolight.sweeps.algorithms import make_pruner, make_sampler
from neurolight.sweeps.arms import list_arms
from neurolight.sweeps.cells import Cell, SweepCell
from neurolight.sweeps.flags import sweep_from_flags
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study

RADIUS = "data.min_radius"
SEARCH = "sweep", "otsu", "--vary", f"{RADIUS}=0.5..2.5", "--trials"


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Draw points of x from 0 to 1 whose best is 0.3, and open the study anew for each."""

    def bare_cell(arm, values, point):
        return Cell(SweepCell(name="s", values=values), arm.base, point)

    monkeypatch.setattr(search, "make_cell", bare_cell)

    def run(sampler, points, *, folder="a", retry=None):
        space = {"x": {"low": 0.0, "high": 1.0}}
        sweep = Sweep(name="s", experiment="otsu", space=space, trials=points, sampler=sampler)
        arms, storage, drawn = list_arms(sweep, {}), Storage(tmp_path / folder), []
        storage.folder.mkdir()
        for point in range(points):
            with closing(storage.locks("s")) as locks:
                study = Study(sweep, storage, locks)
                cell, notes = search.draw_cell(study, arms, point)
                drawn.append(cell)
                trial = study.begin(arms[None], cell, "", notes)
                if point == retry:
                    study.fail(trial, "a power cut")
                else:
                    study._study.tell(trial.number, -abs(cell.place.values["x"] - 0.3))
                if retry is not None and point == retry + 2:
                    study._study.tell(study.begin(arms[None], drawn[retry], "").number, 0)
        return [cell.place.values["x"] for cell in drawn]

    return run


def test_qmc_walks_one_sobol_sequence_through_restarts_and_second_attempts(draw):
    _, *points = draw("QMCSampler", 8, retry=2)
    assert points == [0, 0.5, 0.75, 0.25, 0.375, 0.875, 0.625]


def test_a_scrambled_sequence_still_puts_one_point_in_each_eighth(draw):
    _, *points = draw({"class_path": "QMCSampler", "init_args": {"scramble": True}}, 9)
    assert sorted(int(8 * x) for x in points) == list(range(8))


def test_a_genetic_sampler_breeds_from_its_best_through_restarts(draw):
    arguments = {"population_size": 4, "mutation_prob": 0}
    sampler = {"class_path": "optuna.samplers.NSGAIISampler", "init_args": arguments}
    points = draw(sampler, 12)
    # Without mutation, a child of one key can only copy a parent.
    assert len(set(points[:4])) == 4
    assert set(points[4:]) < set(points[:4])
    assert draw(sampler, 12, folder="b") == points


def test_a_samplers_own_seed_changes_its_points_and_still_varies_them(draw):
    seeded = draw({"class_path": "RandomSampler", "init_args": {"seed": 5}}, 3)
    assert len({*seeded, *draw("RandomSampler", 3, folder="b")}) == 6


def test_flags_set_a_classs_arguments_over_those_of_the_yaml(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "experiment: otsu\nspace: {name: [a]}\ntrials: 9\nprune_after: 2\n"
        "sampler: {class_path: TPESampler, init_args: {n_ei_candidates: 7}}"
    )
    overrides = {
        "sampler.init_args.n_startup_trials": "4",
        "pruner.patience": "1",
        "pruner.wrapped_pruner": "MedianPruner",
        "pruner.wrapped_pruner.n_warmup_steps": "6",
        "name": "kept",
    }
    sweep, rest = sweep_from_flags(str(tmp_path / "s.yaml"), overrides, pruner="PatientPruner")
    sampler, inner = make_sampler(sweep, 0), make_pruner(sweep)._wrapped_pruner
    assert (sampler._n_ei_candidates, sampler._n_startup_trials, rest) == (7, 4, {"name": "kept"})
    assert (inner._n_warmup_steps, inner._n_startup_trials) == (6, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sampler TPE", "did you mean 'TPESampler'"),
        ("--sampler optuna.samplers.TPESamplr", "did you mean 'TPESampler'"),
        ("--sampler absent.Sampler", "needs the module 'absent'"),
        ("--sampler MedianPruner", "there is no class 'MedianPruner'"),
        ("--sampler {init_args:{}}", "the keys class_path and init_args"),
        ("--sampler GridSampler", "leave out 'trials' to run the grid"),
        ("--sampler BruteForceSampler", "leave out 'trials' to run the grid"),
        ("--sampler PartialFixedSampler", "put them under 'settings'"),
        ("--sampler CmaEsSampler", "needs the package cmaes; install it"),
        ("--sampler CmaEsSampler --sampler.n_startup_trials 15 --trials 20", "package cmaes"),
        ("--sampler CmaEsSampler --against parameters", "cannot serve this search"),
        ("--sampler.n_startup 3", "did you mean 'n_startup_trials'"),
        ("--sampler.n_startup_trials many", "cannot serve this search (TypeError"),
        ("--pruner WilcoxonPruner", "ours are epochs"),
        ("--pruner PercentilePruner", "'percentile'"),
        ("--pruner HyperbandPruner --against parameters", "prunes no search with several"),
    ],
)
def test_a_class_that_cannot_serve_is_refused_before_any_trial(
    cli, monkeypatch, tmp_path, words, message
):
    monkeypatch.setitem(sys.modules, "cmaes", None)
    done = cli(*SEARCH, 3, *words.split(), "--out", tmp_path / "out")
    assert (done.status, done.err.count("\n"), (tmp_path / "out").exists()) == (2, 1, False)
    assert message in done.err


def test_a_grid_takes_no_sampler(cli):
    done = cli("sweep", "otsu", "--seeds", 0, "--sampler", "RandomSampler", "--dry-run")
    assert "a grid runs every cell" in done.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--pruner HyperbandPruner", "TPESampler draws 3 trials, and HyperbandPruner may stop"),
        ("--pruner null", "no trial is pruned"),
        ("--against parameters", "no trial is pruned"),
        ("--sampler NSGAIISampler", "first 50 trials at random, which is all of them"),
    ],
)
def test_a_search_says_how_it_draws_and_prunes(cli, words, said):
    done = cli(*SEARCH, 3, *words.split(), "--dry-run")
    assert (done.status, said in done.err) == (0, True)


def test_the_pruner_that_a_flag_names_stops_a_trial(cli, quick, flags, trials, tmp_path):
    words = "waveunet --vary model.optimizer.lr=0.01 --trials 1 --objective miou"
    words += " --pruner ThresholdPruner --pruner.lower 2"
    done = cli("sweep", *words.split(), *flags(quick), "--trainer.max_epochs=2", "--out", tmp_path)
    assert "was pruned: the pruner stopped it after epoch 1" in done.err
    assert [trial.state.name for trial in trials(tmp_path)] == ["PRUNED"]


def test_the_best_of_several_objectives_are_a_front_without_ties(tmp_path):
    sweep, storage = Sweep(name="s", experiment="otsu", against=["parameters"]), Storage(tmp_path)
    results = [
        SimpleNamespace(val={"matched_f1": f1}, parameters=size, training_seconds=0)
        for f1, size in [(0.5, 9), (0.9, 20), (0.6, 5), (0.9, 20), (0.9, 30)]
    ]
    assert search.best_of(Study(sweep, storage, storage.locks("s")), results) == [1, 2]


@pytest.mark.slow
def test_the_pareto_front_of_a_search_is_repeated_with_the_other_seeds(
    cli, quick, flags, trials, tmp_path
):
    words = "waveunet --vary model.network.width=2..5 --trials 3 --seeds 0,1 --objective miou"
    words += " --sampler QMCSampler --against parameters"
    assert cli("sweep", *words.split(), *flags(quick), "--out", tmp_path).status == 0
    points = {t.params["model.network.width"]: t.values for t in trials(tmp_path)[:3]}
    front = {
        width
        for width, (score, _) in points.items()
        if not any(other < width and points[other][0] >= score for other in points)
    }
    repeats = [t.params["model.network.width"] for t in trials(tmp_path)[3:]]
    assert sorted(repeats) == sorted(front)
    study = optuna.load_study(study_name="waveunet", storage=Storage(tmp_path).open())
    assert [direction.name for direction in study.directions] == ["MAXIMIZE", "MINIMIZE"]
    assert study.user_attrs["format"] == 2
    board = json.loads((tmp_path / "leaderboard" / "leaderboard.json").read_text())
    assert f"waveunet width={min(points)}" in board["rankings"][0]["pareto_front"]


@pytest.mark.slow
def test_a_gaussian_process_closes_in_on_the_optimum(draw):
    assert min(abs(x - 0.3) for x in draw("GPSampler", 9)[3:]) < 0.03
