"""The scores that `evaluation.metrics` adds: a user's own, torchmetrics' and MONAI's."""

import logging
import math
import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import monai.metrics
import numpy as np
import torch
import torchmetrics
from torch import Tensor

from neurolight.errors import InputError
from neurolight.metrics.volumes import Prediction, VolumeMetric
from neurolight.morphology import Tree
from neurolight.scores import SCORES, Score, describe_score

log = logging.getLogger(__name__)

AnyMetric: TypeAlias = torchmetrics.Metric | monai.metrics.Metric

_ERRORS = re.compile("Distance|Error|MSE|MAE")
"""MONAI's metrics do not say which way is better, but their names do."""


class CustomMetric(VolumeMetric):
    """A score of your own. A subclass lists its `scores` and writes `measure`."""

    def __init__(self) -> None:
        super().__init__()
        self.names = tuple(score.key for score in self.scores)

    @abstractmethod
    def measure(self, prediction: Prediction) -> Mapping[str, float]:
        """One volume's value of each of the `scores`, by its key."""

    def add(self, prediction: Prediction, number: int | None = None) -> None:
        self.update(prediction, number=number)

    def update(self, prediction: Prediction, *, number: int | None = None) -> None:
        """Add one volume."""
        values = self.measure(prediction)
        if lacking := [key for key in self.names if key not in values]:
            raise InputError(f"{type(self).__name__}.measure gives no value for {lacking[0]!r}")
        self._add({key: float(values[key]) for key in self.names}, number)


class AddedMetrics:
    """Any metrics as one. Each is computed for one volume at a time, on the CPU.

    A key that is taken gets a number, as in `skeleton_f1_2`.
    """

    def __init__(self, metrics: Sequence[AnyMetric]) -> None:
        scores: dict[str, Score] = {}
        for score in (score for metric in metrics for score in _scores_of(metric)):
            free, number = score, 1
            while free.key in scores or free.key in SCORES:
                number += 1
                free = replace(score, key=f"{score.key}_{number}", title=f"{score.title} {number}")
            scores[free.key] = replace(free, source="own")
        self.scores = tuple(scores.values())
        self.names, self._metrics = tuple(scores), tuple(metrics)

    def check(self, axes: int) -> None:
        """Try the metrics of other libraries on a made-up volume, before any training."""
        label = np.indices((8,) * axes)[-1] < 4
        trial = Prediction(label, Tree.empty(), Tree.empty(), label.astype(np.float32), label)
        for metric in self._metrics:
            if not isinstance(metric, VolumeMetric):
                try:
                    _values_of(metric, trial)
                except (ValueError, TypeError, RuntimeError, IndexError) as error:
                    raise InputError(
                        f"evaluation.metrics: {type(metric).__name__} gives no single number for "
                        f"one binary volume ({error}); choose another, or subclass CustomMetric"
                    ) from error

    def measure(self, prediction: Prediction) -> dict[str, float]:
        values = [x for metric in self._metrics for x in _counted_values(metric, prediction)]
        return dict(zip(self.names, values, strict=True))


def _scores_of(metric: AnyMetric) -> Sequence[Score]:
    name = type(metric).__name__
    if isinstance(metric, VolumeMetric):
        if not getattr(metric, "names", ()):
            raise InputError(f"evaluation.metrics: {name} has no score; list some in `scores`")
        return [describe_score(key, metric.scores) for key in metric.names]
    name = name.removesuffix("Metric") or name
    key = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()
    higher_is_better = getattr(metric, "higher_is_better", None)
    lower_is_better = (
        bool(_ERRORS.search(name)) if higher_is_better is None else not higher_is_better
    )
    low, high = (getattr(metric, f"plot_{end}_bound", None) for end in ("lower", "upper"))
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    return [Score(key, name, lower_is_better, bounds, margin=0.01 if bounds == (0, 1) else None)]


def _values_of(metric: AnyMetric, prediction: Prediction) -> list[float]:
    if isinstance(metric, VolumeMetric):
        scores = _alone(metric, partial(metric.add, prediction))
        return [float(scores.get(key, math.nan)) for key in metric.names]
    if isinstance(metric, torchmetrics.Metric):
        return [float(_alone(metric, partial(metric.update, *_tensors(metric, prediction))))]
    value = metric(*(tensor.float() for tensor in _as_batch(prediction)))
    if isinstance(metric, monai.metrics.Cumulative):
        metric.reset()
    return [float(value)]


def _alone(metric: torchmetrics.Metric, update: Callable[[], None]) -> Any:
    """The metric's value after this one update. Other ranks hold other volumes."""
    metric.distributed_available_fn = _never
    metric.reset()
    update()
    return metric.compute()


def _never() -> bool:
    return False


def _tensors(metric: torchmetrics.Metric, prediction: Prediction) -> tuple[Tensor, Tensor]:
    """The arguments of `update`. A metric that has a threshold of its own gets our mask.

    Segmentation metrics get it too, and all others the probability.
    """
    if type(metric).__module__.startswith("torchmetrics.segmentation"):
        return _as_batch(prediction)
    values = prediction.mask if hasattr(metric, "threshold") else prediction.probability
    counted = ... if prediction.ignore is None else ~prediction.ignore
    predicted, label = (torch.tensor(part[counted].ravel()) for part in (values, prediction.label))
    return predicted.float(), label.long()


def _as_batch(prediction: Prediction) -> tuple[Tensor, Tensor]:
    """The mask and the label as (1, 1, *space), with background where they are ignored."""
    mask = prediction.mask if prediction.ignore is None else prediction.mask & ~prediction.ignore
    return torch.tensor(mask)[None, None].long(), torch.tensor(prediction.label)[None, None].long()


def _counted_values(metric: AnyMetric, prediction: Prediction) -> list[float]:
    """Its values, so that no method gains by failing on a volume.

    One that is not finite becomes the score's worst. It becomes NaN, and so is left out, only if
    the truth itself would fare no better on this volume.
    """
    values = _values_of(metric, prediction)
    if all(map(math.isfinite, values)):
        return values
    label, scores = prediction.label, _scores_of(metric)
    truth = replace(
        prediction, mask=label, traced=prediction.gold, probability=label.astype(np.float32)
    )
    for at, (score, best) in enumerate(zip(scores, _values_of(metric, truth), strict=True)):
        if not math.isfinite(values[at]):
            is_defined = best < math.inf if score.lower_is_better else best > -math.inf
            values[at] = _worst(metric, score, label.shape) if is_defined else math.nan
    return values


def _worst(metric: AnyMetric, score: Score, shape: tuple[int, ...]) -> float:
    """Its bound, or for a library's distance between masks, that across the volume."""
    is_library = type(metric).__module__.startswith(("monai.", "torchmetrics."))
    if is_library and "Distance" in type(metric).__name__:
        sides = np.multiply(shape, getattr(metric, "spacing", None) or 1)
        is_taxicab = getattr(metric, "distance_metric", None) == "taxicab"
        return float(np.linalg.norm(sides, 1 if is_taxicab else 2))
    if math.isinf(worst := score.bounds[score.lower_is_better]):
        log.warning(
            "%s is not finite for a volume and has no worst value, so that split goes without "
            "it; give its Score finite bounds, or return a number where a method fails.",
            score.key,
        )
    return worst
