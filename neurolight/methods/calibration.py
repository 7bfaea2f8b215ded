"""A method's predictions of val, tried at several thresholds. Ranks share the work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, TypeVar

import torch
from lightning import LightningModule, Trainer

from neurolight.arrays import Volume
from neurolight.data import StoredVolume
from neurolight.memory import memory_bytes
from neurolight.methods.evaluation.pool import map_over_cores
from neurolight.methods.evaluation.thresholds import (
    FIXED_GRID,
    VoxelCurve,
    best_of_grid,
    search_threshold,
)
from neurolight.morphology import Tree
from neurolight.morphology.scores import skeleton_f1
from neurolight.progress import silenced

if TYPE_CHECKING:
    from neurolight.methods.method import Method

T = TypeVar("T")

_SHARE_OF_MEMORY = 1 / 8


class Calibration:
    """Chooses by the mean skeleton F1, or by the voxel F1 if any label is too sparse for trees.

    Attributes:
        kept: This rank's probabilities by volume number, as far as they fit in an eighth of the
            memory. The others are predicted again for each threshold.
        trees: Those traced of this rank's volumes, by volume number and threshold.
    """

    def __init__(self, method: Method, volumes: Sequence[StoredVolume]) -> None:
        self._method, self._volumes, trainer = method, volumes, method.trainer
        self._share = volumes[trainer.global_rank :: trainer.world_size]
        self._room = room_for_probabilities(trainer)
        self._gold: dict[int, Tree] = {}
        self.kept: dict[int, Volume] = {}
        self.trees: dict[tuple[int, float], Tree] = {}

    def best_threshold(self, *, thorough: bool) -> float:
        method, count = self._method, len(self._volumes)
        has_trees = not any(volume.is_sparse for volume in self._volumes)
        # A low threshold may well flood, which is no news to the user.
        with predicting(method), silenced("neurolight.filters.signal"):
            if has_trees and method.evaluation.threshold_search == "after_training":
                if method.fuses:
                    return method.threshold
                return best_of_grid({t: self._skeleton_f1(t) for t in FIXED_GRID}, count)
            curve = self._total([self._curve(volume) for volume in self._share])
            score = self._skeleton_f1 if has_trees else None
            return search_threshold(curve, score, volumes=count, thorough=thorough)

    def _curve(self, volume: StoredVolume) -> VoxelCurve:
        return VoxelCurve.of(self._probability(volume), volume.label[...], volume.read_ignore())

    def _skeleton_f1(self, threshold: float) -> float:
        method, share, evaluation = self._method, self._share, self._method.evaluation
        self._gold = self._gold or {volume.number: evaluation.gold_tree(volume) for volume in share}

        def score(volume: StoredVolume) -> tuple[Tree, float]:
            traced = method.trace_unfused(volume, self._probability(volume), threshold)
            gold, ignore = self._gold[volume.number], volume.read_ignore()
            return traced, skeleton_f1(gold, traced, ignore=ignore, tolerance=evaluation.tolerance)

        only_traces = len(self.kept) == len(share) and method._traces_as_shipped
        scored = map_over_cores(score, share) if only_traces else list(map(score, share))
        for volume, (tree, _) in zip(share, scored, strict=True):
            self.trees[volume.number, threshold] = tree
        return self._total([f1 for _, f1 in scored]) / len(self._volumes)

    def _probability(self, volume: StoredVolume) -> Volume:
        if (probability := self.kept.get(volume.number)) is None:
            probability = self._method.predict_stored(volume)
            if probability.nbytes <= self._room:
                self._room -= probability.nbytes
                self.kept[volume.number] = probability
        return probability

    def _total(self, values: list[T]) -> T:
        """The sum of every rank's values."""
        shares: list[Any] = [values] * self._method.trainer.world_size
        if len(shares) > 1:
            torch.distributed.all_gather_object(shares, values)
        return reduce(add, (value for share in shares for value in share))


def room_for_probabilities(trainer: Trainer) -> float:
    """The bytes of predicted probabilities that one rank may hold at once."""
    return _SHARE_OF_MEMORY * memory_bytes() / trainer.num_devices


@contextmanager
def predicting(model: LightningModule) -> Iterator[None]:
    """Evaluation mode at the trainer's precision, with the first rank's batch-norm statistics."""
    if model.trainer.world_size > 1:
        for buffer in model.buffers():
            torch.distributed.broadcast(buffer, 0)
    modes = {module: module.training for module in model.modules()}
    model.eval()
    try:
        with model.trainer.precision_plugin.forward_context():
            yield
    finally:
        for module, training in modes.items():
            module.training = training
