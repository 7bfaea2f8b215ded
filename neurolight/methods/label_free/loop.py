"""The rounds of label-free training, as a callback inside one `Trainer.fit`."""

import logging
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from scipy.ndimage import binary_dilation
from torch import Tensor

from neurolight.arrays import Mask
from neurolight.data import CubeDataModule, StoredVolume
from neurolight.data.store import StoredMask
from neurolight.errors import InputError
from neurolight.io import Image
from neurolight.methods.label_free.guard import JUDGED, SHIFTS, Guard, gains
from neurolight.methods.label_free.labels import TOO_FULL, LabelCounts, PseudoLabels
from neurolight.methods.network_method import NetworkMethod
from neurolight.methods.segmenters import TUBE_TRACER, Refiner, Segmenter, tubes

log = logging.getLogger(__name__)


class PseudoLabelLoop(Callback):
    """Makes the first labels, and remakes them after each round.

    The labels of each round are files below the trainer's root folder. Ranks share the work of
    making them, and every rank's loader workers read them from there.

    Attributes:
        is_running: Whether training is under way.
        rounds: For each finished round, how its labels changed, and its val scores if any.
        at_end_of_round: Whether the epoch that has just ended closed a round.
        ended_well: Whether it closed a round whose network gave a usable label for any volume,
            and under a guard has gained on the first labels.
    """

    _trainer: Trainer
    _data: CubeDataModule
    _labels: PseudoLabels

    def __init__(
        self,
        start: Segmenter,
        refine: Refiner,
        *,
        epochs_per_round: int,
        stop: Literal["settled", "val_f1"],
        tolerance: float,
        tube_radius: float | None = None,
        guard: Guard | None = None,
    ) -> None:
        self.epochs_per_round = epochs_per_round
        self.rounds: list[dict[str, Any]] = []
        self.at_end_of_round = self.ended_well = False
        self.start, self.refine, self._stop = start, refine, stop
        self._tolerance, self._tube_radius = tolerance, tube_radius
        self._guard = guard
        self.is_running = self._started = False
        self._validated_at: int | None = None
        self._judged_at: int | None = None

    def state_dict(self) -> dict[str, Any]:
        return {"rounds": self.rounds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rounds, self._started = state_dict["rounds"], True

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage != "fit":
            return
        data = trainer.datamodule  # type: ignore[attr-defined]
        if not isinstance(data, CubeDataModule):
            raise InputError("label-free training needs a CubeDataModule to take its labels")
        if self._stop == "val_f1" and not data.scored("val"):
            raise InputError(f"{data.manifest}: model.stop 'val_f1' needs a labelled val volume")
        is_each_epoch = trainer.check_val_every_n_epoch == trainer.val_check_interval == 1
        if self._stop == "val_f1" and not (is_each_epoch and trainer.limit_val_batches):
            raise InputError("model.stop 'val_f1' needs the validation at the end of each epoch")
        idle = [
            v.entry for v in data.unassigned() if v.entry.split != "train" and not v.entry.label
        ]
        if idle and trainer.is_global_zero:
            log.warning(
                "%s: %s fell to val or test, and without labels will be neither trained on nor "
                "scored; to use them, add the column 'split' and write train in it",
                data.manifest,
                ", ".join(entry.id for entry in idle),
            )
        self._trainer, self._data = trainer, data
        self._labels = PseudoLabels(Path(trainer.default_root_dir))
        trainer.reload_dataloaders_every_n_epochs = 1  # type: ignore[attr-defined]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.is_running = True

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.is_running = False

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.at_end_of_round = self.ended_well = False

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # So that val scores the network as the round leaves it.
        if self.is_running and (trainer.is_last_batch or trainer.should_stop):
            self._close_if_due(pl_module)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._validated_at = trainer.global_step

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._close_if_due(pl_module)
        if not self.at_end_of_round:
            return
        assert isinstance(pl_module, NetworkMethod)
        number, guard = len(self.rounds) + 1, self._guard
        has_gained = guard is None or not guard.has_lost

        def refined(volume: StoredVolume) -> Mask:
            if not has_gained:
                return self._labels.read(number, volume)[...]
            probability = pl_module.predict_volume(image := volume.read_image())
            # A refiner could hide a flood, by finding the first labels in the image again.
            if (mask := probability > 0.5).mean() > TOO_FULL:
                return mask
            mask = self._redrawn(self.refine.refine(image, probability), image)
            if guard is None:
                return mask
            return mask | self._labels.read(1, volume)[...] & ~binary_dilation(mask, iterations=2)

        with pl_module.predicting(), trainer.precision_plugin.forward_context():
            counts = self._make_labels(number + 1, refined)
        self.ended_well = has_gained and counts.failed < len(self._data.volumes("train"))
        labels = {"voxels": counts.voxels, "change": counts.change}
        val = dict(pl_module.mean_scores) if self._validated_at == trainer.global_step else {}
        failed_share = counts.failed / len(self._data.volumes("train"))
        health = {"voxels_before": counts.voxels_before, "failed_share": failed_share}
        labels |= {"gain": guard.gain} if guard else {}
        self.rounds.append({"round": number, **labels, **health, "val": val})
        pl_module.log_dict({f"labels/{name}": float(value) for name, value in labels.items()})
        if trainer.is_global_zero:
            changed = f"changed {counts.change:.1%} of the pseudo-labels"
            kept = "has not gained on the first labels, so it leaves the labels as they are"
            log.info("Round %d %s.", number, changed if has_gained else kept)
        # Labels that stand still because the network found nothing have not settled.
        trainer.should_stop |= self.ended_well and self._has_settled()

    def current_labels(self) -> list[StoredMask]:
        """Of each train volume, for the round that is to come."""
        volumes = self._data.volumes("train")
        if not self._started:
            if self._make_labels(1, self._first_label).failed == len(volumes):
                raise InputError(
                    f"{self._data.manifest}: {type(self.start).__name__} finds no neurite in any "
                    "train volume; check that they are not blank or pure noise, "
                    "or choose another model.start"
                )
            self._started = True
        return [self._labels.read(len(self.rounds) + 1, volume) for volume in volumes]

    def _first_label(self, volume: StoredVolume) -> Mask:
        return self._redrawn(self.start.segment(image := volume.read_image()), image)

    def _close_if_due(self, method: LightningModule) -> None:
        """At the end of a round, make the ranks' networks alike and have the guard judge them."""
        trainer, epochs = self._trainer, self._trainer.current_epoch + 1
        last = trainer.should_stop or epochs == trainer.max_epochs
        self.at_end_of_round = last or epochs % self.epochs_per_round == 0
        if not self.at_end_of_round or self._judged_at == trainer.global_step:
            return
        self._judged_at = trainer.global_step
        if trainer.world_size > 1:  # so that no label depends on the rank that makes it
            for buffer in method.buffers():
                torch.distributed.broadcast(buffer, 0)
        if self._guard is None:
            return
        assert isinstance(method, NetworkMethod)
        volumes, lengths = self._data.volumes("train"), np.zeros(len(SHIFTS) + 1)
        self._guard.shift = 0.0
        with method.predicting(), trainer.precision_plugin.forward_context():
            for volume in self._own_share(volumes[:: math.ceil(len(volumes) / JUDGED)]):
                first = self._labels.read(1, volume)[...]
                lengths += gains(method, volume.read_image(), first, volume.read_ignore())
        self._guard.adopt(self._summed(torch.tensor(lengths, dtype=torch.float32)).cpu().numpy())

    def _make_labels(self, round_: int, label: Callable[[StoredVolume], Mask]) -> LabelCounts:
        """Write this rank's share of a round's labels. The sum over ranks waits for the others."""
        counts = torch.zeros(len(LabelCounts._fields), dtype=torch.int64)
        for volume in self._own_share(self._data.volumes("train")):
            counts += torch.tensor(self._labels.write(round_, volume, label(volume)))
        return LabelCounts(*self._summed(counts).tolist())

    def _own_share(self, volumes: list[StoredVolume]) -> list[StoredVolume]:
        return volumes[self._trainer.global_rank :: self._trainer.world_size]

    def _summed(self, values: Tensor) -> Tensor:
        strategy = self._trainer.strategy
        return strategy.reduce(values.to(strategy.root_device), reduce_op="sum")

    def _redrawn(self, mask: Mask, image: Image) -> Mask:
        """A flood is left as it is, so that it is still seen to be one."""
        if self._tube_radius is None or mask.mean() > TOO_FULL:
            return mask
        tree = TUBE_TRACER.trace(mask, image.spacing, threshold=0.5)
        return tubes(tree, image, self._tube_radius)

    def _has_settled(self) -> bool:
        if self._stop == "settled":
            return bool(self.rounds[-1]["change"] < self._tolerance)
        f1 = [record["val"]["voxel_f1"] for record in self.rounds[-3:]]
        return len(f1) == 3 and all(abs(b - a) < self._tolerance for a, b in pairwise(f1))
