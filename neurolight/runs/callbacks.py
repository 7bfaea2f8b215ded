"""The callbacks of every run, which make a resumed one equal an unbroken one."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, Timer

from neurolight.atomic import writing
from neurolight.methods import Method
from neurolight.runs.checkpoints import FORMAT, HEADER
from neurolight.runs.folder import RunFolder

_SHOWN = ("train/loss", "val/skeleton_f1", "val/voxel_f1", "val/threshold")

log = logging.getLogger(__name__)


class Checkpoints(Checkpoint):
    """Saves after each epoch, under a temporary name first. The method says which is best."""

    def __init__(self, folder: RunFolder, train_data: str, code: dict[str, str]) -> None:
        self._folder = folder
        self._header = {"format": FORMAT, "train_data": train_data, "code": code}
        self._best = -math.inf
        self._stopped = False

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "stopped": self._stopped}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._stopped = state_dict["best"], state_dict["stopped"]

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[HEADER] = self._header

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.should_stop |= self._stopped

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        # Lightning validates a shortened last epoch only when it has been told to stop.
        trainer.should_stop |= trainer.global_step == trainer.max_steps

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        scores = {name: float(value) for name, value in trainer.callback_metrics.items()}
        assert isinstance(pl_module, Method)
        self._stopped = trainer.should_stop
        if (merit := pl_module.merit()) >= self._best:
            self._best = merit
            self._save(trainer, self._folder.best)
        if name := pl_module.milestone():
            self._save(trainer, self._folder.checkpoint(name))
        self._save(trainer, self._folder.last)
        if trainer.is_global_zero:
            shown = [f"{key} {scores[key]:#.3g}" for key in _SHOWN if key in scores]
            log.info("Epoch %d: %s", trainer.current_epoch + 1, ", ".join(shown))

    @staticmethod
    def _save(trainer: Trainer, path: Path) -> None:
        # Every rank must take part, though only the first one writes.
        if not trainer.is_global_zero:
            trainer.save_checkpoint(path, weights_only=False)
            return
        with writing(path, overwrite=True) as draft:
            trainer.save_checkpoint(draft, weights_only=False)


class SeedEachStep(Callback):
    """Makes a step's dropout and sampling a function of (seed, epoch, batch, rank).

    Checkpoints then need no generator state.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        key = [self._seed, trainer.current_epoch, batch_idx, trainer.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(key).generate_state(1)[0]))


class Clock(Timer):
    """Times all of training, the making of first pseudo-labels included, across restarts."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":
            super().on_train_start(trainer, pl_module)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """It is running already."""

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_train_end(trainer, pl_module)
