"""Stopping a search's trial that trails the others.

Optuna's own callback refuses a journal under DDP.
"""

import optuna
from lightning import Callback, LightningModule, Trainer

from neurolight.methods import Method
from neurolight.sweeps.spec import Sweep
from neurolight.sweeps.storage import Storage


class Pruning(Callback):
    """After each epoch the first rank reports the objective and decides, and all ranks obey."""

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
