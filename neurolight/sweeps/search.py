"""A search: drawing its points, and stopping the trials that trail the others."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import optuna
from lightning import Callback, LightningModule, Trainer
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial

from neurolight.config.keys import as_text
from neurolight.errors import InputError
from neurolight.methods import Method
from neurolight.runs.result import Result, SweepCell
from neurolight.sweeps.algorithms import make_pruner, make_sampler
from neurolight.sweeps.arms import Arm
from neurolight.sweeps.cells import Cell, make_cell, point_name
from neurolight.sweeps.spec import Range, Sweep
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study


def drawn_cell(study: Study, arms: Mapping[str | None, Arm], point: int) -> Cell | None:
    """The cell of a point that the study has drawn already."""
    if (trial := study.latest(point_name(point, study.sweep.seeds[0]))) is None:
        return None
    place = SweepCell.model_validate(trial.user_attrs["place"])
    arm = arms.get(place.variant)
    if arm is None or not all(_in_space(arm, key, value) for key, value in place.values.items()):
        raise InputError(
            f"{place.name}: its trial {point} lies outside the space as it is now; "
            "a search's space may only grow, so choose another --out"
        )
    return make_cell(arm, place.values, point)


def draw_cell(
    study: Study, arms: Mapping[str | None, Arm], point: int
) -> tuple[Cell, dict[str, Any]]:
    """A function of the point's number and the trials so far, so a restart changes nothing.

    Returns:
        The cell, and the sampler's notes for `Study.begin`, such as the cell's generation.
    """
    sweep, storage = study.sweep, InMemoryStorage()
    scratch = optuna.create_study(
        directions=study.directions, sampler=make_sampler(sweep, point), storage=storage
    )
    study_id = storage.get_study_id_from_name(scratch.study_name)
    before = _replay(study.trials, scratch)
    for key, value in before.items():
        storage.set_study_system_attr(study_id, key, value)
    trial = scratch.ask()

    def draw(key: str, among: Any) -> Any:
        name = study.name_of(key, among)
        if isinstance(among, CategoricalDistribution):
            return trial.suggest_categorical(name, among.choices)
        if isinstance(among.low, int):
            return trial.suggest_int(name, among.low, among.high, log=among.log)
        # Short, as the value is part of the row's name.
        value = float(f"{trial.suggest_float(name, among.low, among.high, log=among.log):.3g}")
        return min(max(value, among.low), among.high)

    names = list(sweep.variants)
    arm = arms[draw("variant", CategoricalDistribution(names)) if names else None]
    values: dict[str, Any] = {}
    for key, choices in arm.space.items():
        if arm.varies(key, values):
            values[key] = draw(key, arm.distribution(key))
            if not isinstance(choices, Range):
                values[key] = next(value for value in choices if as_text(value) == values[key])
    after = storage.get_study_system_attrs(study_id)
    notes = {
        "trial": storage.get_trial_system_attrs(trial._trial_id),
        "study": {key: value for key, value in after.items() if value != before.get(key)},
    }
    return make_cell(arm, values, point), {part: found for part, found in notes.items() if found}


def whole_space(arms: Mapping[str | None, Arm]) -> dict[str, BaseDistribution]:
    """Every key that any point may have."""
    space = {key: arm.distribution(key) for arm in arms.values() for key in arm.space}
    return space if None in arms else space | {"variant": CategoricalDistribution(list(arms))}


def best_of(study: Study, results: Sequence[Result]) -> list[int]:
    """The indices of the results on the Pareto front. Of a tie, only the first counts."""
    values = [tuple(study.values_of(result).values()) for result in results]
    scratch = optuna.create_study(directions=study.directions)
    scratch.add_trials(optuna.create_trial(values=each) for each in values)
    return sorted({values.index(tuple(trial.values)) for trial in scratch.best_trials})


def _replay(trials: Iterable[FrozenTrial], scratch: optuna.Study) -> dict[str, Any]:
    """Add the trials with the sampler's notes on each, and return its notes on the whole study."""
    by_cell = {}  # A second attempt at a cell must not take the notes back to that cell's time.
    for trial in map(copy, trials):
        notes = trial.user_attrs.get("sampler", {})
        by_cell[trial.user_attrs.get("cell")] = notes.get("study", {})
        trial.system_attrs = trial.system_attrs | notes.get("trial", {})
        scratch.add_trial(trial)
    return {key: value for notes in by_cell.values() for key, value in notes.items()}


def _in_space(arm: Arm, key: str, value: Any) -> bool:
    values = arm.space.get(key, [])
    return values.low <= value <= values.high if isinstance(values, Range) else value in values


class Pruning(Callback):
    """After each epoch the first rank reports the objective and decides, and all ranks obey.

    Optuna's own callback refuses a journal under DDP.
    """

    def __init__(self, sweep: Sweep, storage: Storage, trial_id: int) -> None:
        self._sweep, self._storage, self._trial_id = sweep, storage, trial_id
        self._trial: optuna.Trial | None = None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Method)
        epochs, score = trainer.current_epoch + 1, pl_module.mean_scores.get(self._sweep.objective)
        trails = trainer.is_global_zero and score is not None and self._trails(score, epochs)
        is_last = trainer.should_stop or epochs == trainer.max_epochs
        if trainer.strategy.reduce_boolean_decision(trails, all=False) and not is_last:
            raise optuna.TrialPruned(f"the pruner stopped it after epoch {epochs}")

    def _trails(self, score: float, epochs: int) -> bool:
        if self._trial is None:
            pruner = make_pruner(self._sweep)
            study = optuna.load_study(
                study_name=self._sweep.name, storage=self._storage.open(), pruner=pruner
            )
            self._trial = optuna.Trial(study, self._trial_id)
        self._trial.report(score, epochs)
        return self._trial.should_prune()
