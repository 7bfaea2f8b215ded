"""What the metrics share: one row of scores for each volume."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.morphology import Tree
from neurolight.scores import Score, describe_score, score_agreement

MEASUREMENTS = ("length", "gold_length", "branch_points", "gold_branch_points")
"""What is kept of each volume only for the scores that are pooled across volumes."""

_UNNUMBERED = -1


@dataclass
class Prediction:
    """A method's output for one volume, beside the truth. Metrics are given it.

    Attributes:
        mask: Where the probability is above the threshold.
        traced: The predicted tree, in voxels.
        gold: The true tree.
        label: The true mask.
        ignore: The voxels that should not count, if there are any.
        spacing: A voxel's size, (z, y, x) or (y, x).
    """

    mask: Mask
    traced: Tree
    gold: Tree
    probability: Volume = field(default_factory=lambda: np.empty(0, np.float32))
    label: Mask = field(default_factory=lambda: np.empty(0, np.bool_))
    ignore: Mask | None = None
    spacing: Spacing | None = None


def pool_volumes(
    volumes: Mapping[int, Mapping[str, float]], own: Sequence[Score] = ()
) -> tuple[dict[int, dict[str, float]], dict[str, float]]:
    """Each volume's scores that count, and the figure of each score over all volumes.

    A score that is NaN is one that the volume lacks. One that is infinite for any volume is
    withheld, as the others would flatter.
    """
    withheld = {key for scores in volumes.values() for key, x in scores.items() if math.isinf(x)}
    kept = {
        number: {k: float(x) for k, x in scores.items() if k not in withheld and not math.isnan(x)}
        for number, scores in volumes.items()
    }
    figures = {}
    for key in dict.fromkeys(k for scores in sorted(kept.values(), key=len)[::-1] for k in scores):
        if key not in MEASUREMENTS:
            pool = math.fsum if describe_score(key, own).pooling == "sum" else fmean
            figures[key] = pool([scores[key] for scores in kept.values() if key in scores])
    return kept, figures | score_agreement(kept.values())


class VolumeMetric(Metric):
    """Keeps each volume's scores, and computes their means.

    A volume that is numbered counts once, however many ranks scored it. A score that is NaN is one
    that the volume lacks.
    """

    names: tuple[str, ...]
    scores: tuple[Score, ...] = ()
    full_state_update = False
    is_differentiable = False
    rows: list[Tensor]

    def __init__(self) -> None:
        super().__init__()
        self.add_state("rows", [], dist_reduce_fx="cat")

    def add(self, prediction: Prediction, number: int | None = None) -> None:
        """Call `update` with what it takes of a prediction: by default, the masks."""
        self.update(prediction.mask, prediction.label, ignore=prediction.ignore, number=number)

    def compute(self) -> dict[str, Tensor]:
        """Each score's mean over the volumes, or a count's sum. Nothing if there were none."""
        return {
            name: column.nansum() if self._is_count(name) else column.nanmean()
            for name, column in zip(self.names, self._table().T[1:], strict=True)
            if not column.isnan().all()
        }

    def per_volume(self) -> dict[int, dict[str, float]]:
        """The scores of each numbered volume. Like `compute`, every rank must call it."""
        with self.sync_context():
            rows = self._table().tolist()
        return {
            int(number): {
                name: score
                for name, score in zip(self.names, scores, strict=True)
                if not math.isnan(score)
            }
            for number, *scores in rows
            if number != _UNNUMBERED
        }

    def _is_count(self, name: str) -> bool:
        return describe_score(name, self.scores).pooling == "sum"

    def _add(self, scores: Mapping[str, float], number: int | None) -> None:
        row = [_UNNUMBERED if number is None else number, *(scores[name] for name in self.names)]
        # Rows are flat, because a rank without any contributes a flat empty tensor.
        self.rows.append(torch.tensor(row, dtype=self.dtype, device=self.device))

    def _table(self) -> Tensor:
        flat = dim_zero_cat(self.rows) if len(self.rows) else torch.empty(0)
        table = flat.reshape(-1, 1 + len(self.names))
        numbers = table[:, 0].tolist()
        once = {number: row for row, number in enumerate(numbers) if number != _UNNUMBERED}
        unnumbered = [row for row, number in enumerate(numbers) if number == _UNNUMBERED]
        return table[[once[number] for number in sorted(once)] + unnumbered]
