"""A search: drawing its points, and stopping the trials that trail the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import optuna
from lightning import Callback, LightningModule, Trainer
from optuna.distributions import CategoricalDistribution

from neurolight.config.keys import as_text
from neurolight.errors import InputError
from neurolight.methods import Method
from neurolight.runs.result import SweepCell
from neurolight.sweeps.arms import Arm
from neurolight.sweeps.cells import Cell, make_cell, point_name
from neurolight.sweeps.spec import Range, Sweep
from neurolight.sweeps.storage import Storage
from neurolight.sweeps.study import Study

_RANDOM_POINTS = 10


def drawn_cell(study: Study, arms: Mapping[str | None, Arm], point: int) -> Cell | None:
    """The cell of a point that the study has drawn already."""
    if (trial := study.latest(point_name(point, study.sweep.seeds[0]))) is None:
        return None
    place = SweepCell.model_validate(trial.user_attrs["place"])
    arm = arms.get(place.variant)
    if arm is None or not all(_holds(arm, key, value) for key, value in place.values.items()):
        raise InputError(
            f"{place.name}: its trial {point} lies outside the space as it is now; "
            "a search's space may only grow, so choose another --out"
        )
    return make_cell(arm, place.values, point)


def draw_cell(study: Study, arms: Mapping[str | None, Arm], point: int) -> Cell:
    """A function of the point's number and the trials so far, so a restart changes nothing."""
    sweep = study.sweep
    seed = int(np.random.SeedSequence([sweep.seeds[0], point]).generate_state(1)[0])
    random_points = min(_RANDOM_POINTS, max((sweep.trials or 0) // 3, 1))
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=random_points)
    scratch = optuna.create_study(direction=study.direction, sampler=sampler)
    scratch.add_trials(study.trials)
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
    return make_cell(arm, values, point)


def _holds(arm: Arm, key: str, value: Any) -> bool:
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
            raise optuna.TrialPruned(f"it trailed the median after epoch {epochs}")

    def _trails(self, score: float, epochs: int) -> bool:
        if self._trial is None:
            pruner = optuna.pruners.MedianPruner(n_startup_trials=self._sweep.prune_after or 0)
            study = optuna.load_study(
                study_name=self._sweep.name, storage=self._storage.open(), pruner=pruner
            )
            self._trial = optuna.Trial(study, self._trial_id)
        self._trial.report(score, epochs)
        return self._trial.should_prune()
