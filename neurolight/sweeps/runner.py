"""Run what is left of a sweep."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from neurolight.config.loading import override
from neurolight.errors import InputError
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import make_folder
from neurolight.scores import MATCHED_F1, SKELETON_F1, Score
from neurolight.sweeps.algorithms import rehearse
from neurolight.sweeps.arms import Arm, announce_default_data, list_arms
from neurolight.sweeps.cells import Cell, list_cells, point_name
from neurolight.sweeps.checks import Checked, check_cell, check_settings
from neurolight.sweeps.pool import Outcome, Pool
from neurolight.sweeps.search import best_of, draw_cell, drawn_cell, whole_space
from neurolight.sweeps.spec import Sweep
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study, begun_objective


def run_sweep(
    sweep: Sweep,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    workers: int = 1,
    storage: str | None = None,
) -> list[Outcome]:
    """Run each cell that has no result yet, and return the outcomes of all cells.

    Every cell is checked before the first starts. One that fails is recorded and the rest go on.
    Trials are processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        overrides: Config values for every cell, such as `data.manifest`. A preset that is given no
            data runs on sim-3d or sim-2d.
        workers: Cells to run at once.
        storage: The URL of a PostgreSQL database for the study. By default, a file in `out`.
    """
    place = Storage(Path(out), storage)
    if workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    arms, planned = _plan(sweep, overrides or {})
    cells = [check_cell(cell, place.folder, sweep) for cell in planned]
    objectives = _shared_objectives(sweep, cells)
    make_folder(place.folder)
    with closing(place.locks(sweep.name)) as locks:
        first, *against = (score.key for score in objectives)
        is_open = first == MATCHED_F1 and not sweep.names_objective
        if is_open and begun_objective(sweep.name, place, locks) == SKELETON_F1:
            first = SKELETON_F1
        sweep = sweep.model_copy(update={"objective": first, "against": against})
        arms = {name: replace(arm, sweep=sweep) for name, arm in arms.items()}
        study = Study(sweep, place, locks, own_scores=objectives)
        study.check_same(cells)
        pool = Pool(study, arms, workers)
        return _search(study, arms, pool) if sweep.trials else pool.run(_known(cells))


def check_sweep(sweep: Sweep, overrides: Mapping[str, Any]) -> list[Cell]:
    """The cells, with every check made that needs no data and no folder."""
    _, cells = _plan(sweep, overrides)
    for cell in cells:
        check_settings(
            Experiment.build(override(cell.config, {"data.manifest": "unread.csv"})), sweep
        )
    return cells


def _plan(sweep: Sweep, overrides: Mapping[str, Any]) -> tuple[dict[str | None, Arm], list[Cell]]:
    arms, cells = list_arms(sweep, overrides), list_cells(sweep, overrides)
    if sweep.trials:
        rehearse(sweep, whole_space(arms))
    announce_default_data(arms)
    return arms, cells


def _shared_objectives(sweep: Sweep, cells: list[Checked]) -> list[Score]:
    """The sweep's own, unless a cell's labels or stored result allow only another first one."""
    sound = [checked for checked in cells if not checked.fault] or cells
    scores = min((c.objectives for c in sound), key=lambda found: found[0].key == sweep.objective)
    return list(dict.fromkeys(scores))


def _search(study: Study, arms: Mapping[str | None, Arm], pool: Pool) -> list[Outcome]:
    sweep = study.sweep
    check = partial(check_cell, out=study.storage.folder, sweep=sweep)
    first, *others = dict.fromkeys(sweep.seeds)

    # Whatever can refuse the command comes before anything is written.
    numbers = range(sweep.trials or 0)
    known = {n: check(cell) for n in numbers if (cell := drawn_cell(study, arms, n))}
    study.check_same(known.values())
    if new := [n for n in numbers if n not in known]:
        with study.locks.holding("draws"):
            if not study.latest(point_name(new[0], first)):
                study.check_same([check(draw_cell(study, arms, new[0])[0])])
    pool.forget_undrawn(beyond={point_name(n, first) for n in numbers})

    def cell_at(point: int) -> Checked:
        if drawn := drawn_cell(study, arms, point):
            return known.get(point) or check(drawn)
        # Each draw must see the last one, or two commands would take the same step of a sequence.
        with study.locks.holding("draws"):
            cell, notes = draw_cell(study, arms, point)
            study.check_same([checked := check(cell)])
            study.begin(arms[cell.place.variant], cell, checked.data, notes)
        return checked

    points = {point_name(n, first): partial(cell_at, n) for n in numbers}
    outcomes = pool.run(points, later=len(others))
    results = [(outcome.cell, outcome.result) for outcome in outcomes if outcome.result]
    best = [results[at][0] for at in best_of(study, [result for _, result in results])]
    return outcomes + pool.run(_known([check(c.with_seed(seed)) for seed in others for c in best]))


def _known(cells: list[Checked]) -> dict[str, Callable[[], Checked]]:
    return {checked.cell.name: partial(cells.__getitem__, n) for n, checked in enumerate(cells)}
