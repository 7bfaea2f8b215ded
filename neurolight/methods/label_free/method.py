"""A network that learns from its own predictions."""

import math
from typing import Any, Literal

import numpy as np
import torch
from lightning import Callback
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from torch import Tensor, nn

from neurolight.arrays import Volume
from neurolight.data import Cube
from neurolight.data.store import StoredMask
from neurolight.errors import require_at_least, require_fraction
from neurolight.inference import Tiler
from neurolight.io import Image
from neurolight.losses import AuxiliaryLoss, foreground_logit
from neurolight.methods.label_free.fading import with_faint_examples
from neurolight.methods.label_free.guard import Guard
from neurolight.methods.label_free.loop import PseudoLabelLoop
from neurolight.methods.schedules import Cosine, Schedule
from neurolight.methods.segmenters import Refiner, Segmenter
from neurolight.methods.supervised import Supervised

_LATER = 1.25
"""Gains are rough estimates, so a round gives way to the next unless it gains this much more."""


class LabelFree(Supervised):
    """Makes pseudo-labels, trains a round, refines the labels from its prediction, and repeats.

    There are at most `trainer.max_epochs / epochs_per_round` rounds. A schedule of ours starts
    anew in each, and the weights carry over.

    Args:
        start: Makes the first labels from the image.
        refine: Makes each later round's labels from the prediction.
        stop: `settled` ends the run when under `stop_tolerance` of the labels' voxels have changed.
            `val_f1` is DDeep3M+'s rule, and uses labels: it ends the run when the voxel F1 on
            val has changed by under that twice running.
        stop_tolerance: Of either rule. 0 runs every round.
        fade_share: This share of the cubes is faded into the noise, so that the network learns
            what the labelled neurites would look like if they were faint. The papers have none.
        tube_radius: If given, every label is traced and redrawn as tubes of this many pixels,
            which closes its gaps and drops its specks. The papers do not do this.
        guard: Keep the result from falling below the first labels, without any true label. Each
            round is calibrated and judged against them, and the best is kept. The papers have no
            guard, and nor has `val_f1`.
        fall_back: Predict with `start` if the guard finds that no round has gained on it.
    """

    trains_on_labels = False

    def __init__(
        self,
        network: nn.Module,
        *,
        start: Segmenter,
        refine: Refiner,
        epochs_per_round: int = 1,
        stop: Literal["settled", "val_f1"] = "settled",
        stop_tolerance: float = 0.005,
        fade_share: float = 0.0,
        tube_radius: float | None = None,
        guard: bool = True,
        fall_back: bool = True,
        image_weight: float | None = None,
        loss: nn.Module | None = None,
        auxiliary: AuxiliaryLoss | None = None,
        optimizer: OptimizerCallable = torch.optim.AdamW,
        schedule: Schedule | LRSchedulerCallable | None = Cosine(warmup=0.05),
        schedule_interval: Literal["epoch", "step"] | None = None,
        compile: bool | dict[str, Any] = False,
        tiler: Tiler = Tiler(),
        threshold: float | None = None,
    ) -> None:
        super().__init__(
            network,
            loss=loss,
            auxiliary=auxiliary,
            optimizer=optimizer,
            schedule=schedule,
            schedule_interval=schedule_interval,
            compile=compile,
            tiler=tiler,
            threshold=threshold,
            image_weight=image_weight,
        )
        require_at_least(1, "model", epochs_per_round=epochs_per_round)
        require_fraction("model", stop_tolerance=stop_tolerance, fade_share=fade_share)
        require_at_least(0, "model", tube_radius=tube_radius)
        self.fade_share = fade_share
        self.uses_labels = stop == "val_f1"
        self.guard = Guard() if guard and not self.uses_labels else None
        self.may_fall_back = fall_back
        self.loop = PseudoLabelLoop(
            start,
            refine,
            epochs_per_round=epochs_per_round,
            stop=stop,
            tolerance=stop_tolerance,
            tube_radius=tube_radius,
            guard=self.guard,
        )

    def configure_callbacks(self) -> list[Callback]:
        return [*super().configure_callbacks(), self.loop]

    @property
    def falls_back(self) -> bool:
        """Whether it predicts with `start`, because its network has not gained on that."""
        may = self.may_fall_back and not self.loop.is_running
        return may and self.guard is not None and self.guard.has_lost

    @property
    def streams(self) -> bool:  # type: ignore[override]
        return not self.falls_back

    def forward(self, images: Tensor) -> Tensor:
        output = super().forward(images)
        if self.guard is None or self.training:
            return output
        return foreground_logit(output) + self.guard.shift

    def predict_volume(self, image: Image) -> Volume:
        if self.falls_back:
            return self.loop.start.segment(image).astype(np.float32)
        return super().predict_volume(image)

    def pseudo_labels(self) -> list[StoredMask]:
        return self.loop.current_labels()

    def compute_loss(self, cubes: Cube, *, progress: float = 0.0) -> Tensor:
        if self.fade_share:
            cubes = with_faint_examples(cubes, self.fade_share)
        return super().compute_loss(cubes, progress=progress)

    def rate_factor(self, step: int, steps: int) -> float:
        per_epoch = self.trainer.num_training_batches / self.trainer.accumulate_grad_batches
        per_round = min(math.ceil(per_epoch) * self.loop.epochs_per_round, steps)
        return super().rate_factor(step % per_round, per_round)

    def checkpoint_score(self) -> float:
        if not self.loop.ended_well:
            return -math.inf
        if self.guard is None:
            return super().checkpoint_score()
        return self.guard.gain * _LATER ** len(self.rounds)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        if self.guard is not None:  # a weight average has put its own, older copy there
            checkpoint["state_dict"] |= self.guard.state_dict(prefix="guard.")

    def milestone(self) -> str | None:
        return f"round-{len(self.loop.rounds)}" if self.loop.at_end_of_round else None

    @property
    def rounds(self) -> list[dict[str, Any]]:
        return self.loop.rounds
