"""The callbacks of every run. Most are there to make a resumed one equal an unbroken one."""

import logging
import math
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, LambdaCallback, Timer

from neurolight.atomic import writing
from neurolight.data.cubes import CubeDataset
from neurolight.data.seeding import seed_generators
from neurolight.errors import InputError
from neurolight.figures.cubes import draw_cubes
from neurolight.methods import Method
from neurolight.runs.checkpoints import HEADER
from neurolight.runs.folder import RunFolder
from neurolight.stored import FORMATS

_PLAIN = (bool, int, float, str, type(None))
_DRAWN_CUBES = 8
_SHOWN = ("train/loss", "val/matched_f1", "val/voxel_f1", "val/threshold")

log = logging.getLogger(__name__)


class Checkpoints(Checkpoint):
    """Saves after each epoch, under a temporary name first. The method says which is best.

    Args:
        header: What each checkpoint records of the run's data and code.
        goes_on: The run has just been given more to do, so it goes on though it had stopped.
    """

    def __init__(self, folder: RunFolder, header: dict[str, Any], *, goes_on: bool = False) -> None:
        self._folder, self._goes_on = folder, goes_on
        self._validated_at: int | None = None
        self._header = {"format": FORMATS["checkpoint"], **header}
        self._best = -math.inf
        self._stopped = False

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "stopped": self._stopped}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._best, self._stopped = state_dict["best"], state_dict["stopped"] and not self._goes_on

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[HEADER] = self._header
        # No safe load reads NumPy's numbers, which a schedule or a callback may have left here.
        for key in "optimizer_states", "lr_schedulers", "callbacks":
            checkpoint[key] = _without_numpy(checkpoint[key])
        # `save_hyperparameters` would store the network itself, which no safe load could read.
        for key in [key for key in checkpoint if key.endswith("hyper_parameters")]:
            checkpoint[key] = {k: v for k, v in checkpoint[key].items() if type(v) in _PLAIN}

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.should_stop |= self._stopped
        # With max_steps, Lightning would take any checkpoint for one from within an epoch, and
        # spend the next epoch on no batches. So it is hidden while the loops are restored.
        self._max_steps, trainer.fit_loop.epoch_loop.max_steps = trainer.max_steps, -1

    def ahead_of_others(self) -> Callback:
        """A callback for the head of the list, as Lightning calls this one last."""

        def restore(trainer: Trainer, _: LightningModule) -> None:
            trainer.fit_loop.epoch_loop.max_steps = self._max_steps

        return LambdaCallback(on_train_start=restore)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        is_last_epoch = trainer.current_epoch + 1 == trainer.max_epochs and trainer.is_last_batch
        if is_last_epoch or trainer.global_step == trainer.max_steps:
            trainer.should_stop = True
            trainer.fit_loop.min_epochs = trainer.fit_loop.epoch_loop.min_steps = None
        has_minimum = trainer.min_epochs or trainer.min_steps
        # Lightning validates out of turn only when told to stop, and only in an epoch that is due.
        if trainer.should_stop and trainer.check_val_every_n_epoch and not has_minimum:
            trainer.check_val_every_n_epoch = 1

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        self._validated_at = trainer.global_step
        if not trainer.is_last_batch and cast(Method, pl_module).uses_labels:
            self._keep_if_best(trainer, cast(Method, pl_module).checkpoint_score())

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        scores = {name: float(value) for name, value in trainer.callback_metrics.items()}
        assert isinstance(pl_module, Method)
        self._stopped = trainer.should_stop
        is_validated = self._validated_at == trainer.global_step
        # Weights that val has not seen are the best only until it has seen any.
        is_scored = is_validated or not pl_module.uses_labels
        self._keep_if_best(trainer, pl_module.checkpoint_score() if is_scored else -math.inf)
        if name := pl_module.milestone():
            self._save(trainer, self._folder.checkpoint(name))
        self._save(trainer, self._folder.last)
        if trainer.is_global_zero and trainer.current_epoch == 0:
            _check_safe(self._folder.last)
        if trainer.is_global_zero:
            shown = [
                f"{key} {scores[key]:#.3g}"
                for key in _SHOWN[: None if is_validated else 1]
                if key in scores
            ]
            log.info("Epoch %d: %s", trainer.current_epoch + 1, ", ".join(shown))

    def _keep_if_best(self, trainer: Trainer, score: float) -> None:
        if score >= self._best:
            self._best = score
            self._save(trainer, self._folder.best)

    @staticmethod
    def _save(trainer: Trainer, path: Path) -> None:
        # Every rank must take part, though only the first one writes.
        if not trainer.is_global_zero:
            trainer.save_checkpoint(path, weights_only=False)
            return
        with writing(path, overwrite=True) as draft:
            trainer.save_checkpoint(draft, weights_only=False)


def _without_numpy(state: Any) -> Any:
    if type(state) is dict:
        return {key: _without_numpy(value) for key, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(map(_without_numpy, state))
    return state.item() if isinstance(state, np.generic) else state


def _check_safe(path: Path) -> None:
    """Raise after the first epoch, and not after the last, if the checkpoints cannot be read."""
    if unsafe := torch.serialization.get_unsafe_globals_in_checkpoint(path):
        raise InputError(
            f"{path}: holds a {unsafe[0]}, which no safe load reads; keep to tensors and plain "
            "values in the state of your method, scheduler and callbacks"
        )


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
        seed_generators(seed := int(np.random.SeedSequence(key).generate_state(1)[0]))
        if pl_module.device.type != "cpu":
            torch.manual_seed(seed)


class DrawCubes(Callback):
    """Keeps a picture of the first cubes before the first step, so that a fault shows early."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        cubes = getattr(trainer.train_dataloader, "dataset", None)
        if trainer.is_global_zero and not trainer.global_step and isinstance(cubes, CubeDataset):
            first = [cubes[index] for index in range(min(len(cubes), _DRAWN_CUBES))]
            images = np.stack([cube["image"][0].numpy() for cube in first])
            labels = np.stack([cube["label"][0].numpy() for cube in first])
            ignored = np.stack([cube["ignore"][0].numpy() for cube in first])
            draw_cubes(self._path, images, labels, ignored)


class Clock(Timer):
    """Times all of training, the making of first pseudo-labels included, across restarts."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":
            super().on_train_start(trainer, pl_module)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """It is running already."""

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_train_end(trainer, pl_module)
