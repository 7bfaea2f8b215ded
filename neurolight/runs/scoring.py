"""The end of every run: choose the threshold on val, then score val and test."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from lightning import Callback, LightningModule, Trainer

from neurolight.data import StoredVolume
from neurolight.digests import file_name
from neurolight.figures import draw_overlay
from neurolight.figures.agreement import draw_agreement
from neurolight.methods import Method, Supervised
from neurolight.metrics import TreeMetric
from neurolight.progress import silenced
from neurolight.runs.experiment import Experiment
from neurolight.runs.result import VolumeScores

THRESHOLDS = (0.5, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9, 0.05, 0.02)
"""In order of preference, which settles ties."""

_FEW_VOLUMES = 4
_CLEAR_GAIN = 0.01
_DIGITS = 6


def choose_threshold(trainer: Trainer, experiment: Experiment) -> float:
    """The threshold that val's skeleton F1 favours, if the method leaves it open to labels."""
    model, volumes = experiment.model, experiment.data.scored("val")
    if model.threshold_is_fixed or not model.uses_labels or not volumes:
        return model.threshold
    if isinstance(model, Supervised) and model.image_weight is not None:
        return model.threshold  # the fused image is traced at a level of its own
    search = _ThresholdSearch(model)
    with silenced("neurolight.morphology.tracing.threshold"):  # the lowest may well flood
        _run_with(trainer, experiment, search, "predict", volumes)
    return favoured_threshold(search.f1, len(volumes))


def favoured_threshold(f1: Mapping[float, float], volumes: int) -> float:
    """The threshold with the best F1. On few volumes, one above 0.5 must win clearly.

    A bright stack scores alike at any of them, while a fainter one loses branches to the high ones.
    """
    handicap = _CLEAR_GAIN if volumes <= _FEW_VOLUMES else 0
    return max(THRESHOLDS, key=lambda t: f1[t] - (handicap if t > 0.5 else 0))


def score_split(
    trainer: Trainer, experiment: Experiment, split: Literal["val", "test"], figures: Path | None
) -> tuple[dict[str, float], list[VolumeScores]]:
    """A split's mean scores and those of each volume. Overlays go into `figures`."""
    volumes = experiment.data.scored(split)
    if not volumes:
        return {}, []
    _run_with(trainer, experiment, _Overlays(figures) if figures else Callback(), "test", volumes)
    rows = [
        VolumeScores(
            id=volume.entry.id,
            split=split,
            scores=_rounded(experiment.model.volume_scores[volume.number]),
            overlay=f"{figures.name}/{_overlay_name(volume)}" if figures else None,
        )
        for volume in volumes
    ]
    means = _rounded(experiment.model.mean_scores)
    if figures and trainer.is_global_zero and "length_r2" in means:
        picture, title = figures / f"{split}-agreement.png", f"{len(rows)} {split} volumes"
        draw_agreement(picture, [row.scores for row in rows], means, title=title)
    return means, rows


def _run_with(
    trainer: Trainer,
    experiment: Experiment,
    callback: Callback,
    stage: Literal["predict", "test"],
    volumes: Sequence[StoredVolume],
) -> None:
    loader = experiment.data.whole(volumes, trainer)
    trainer.callbacks.append(callback)  # type: ignore[attr-defined]
    try:
        if stage == "predict":
            trainer.predict(experiment.model, loader, return_predictions=False)
        else:
            trainer.test(experiment.model, loader, verbose=False)
    finally:
        trainer.callbacks.remove(callback)  # type: ignore[attr-defined]


class _ThresholdSearch(Callback):
    def __init__(self, model: Method) -> None:
        self._model = model
        self._metrics = {t: TreeMetric(tolerance=model.evaluation.tolerance) for t in THRESHOLDS}
        self.f1: dict[float, float] = {}

    def on_predict_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, *_: Any
    ) -> None:
        image, ignore = batch.read_image(), batch.read_ignore()
        gold = self._model.evaluation.gold_tree(batch)
        for threshold, metric in self._metrics.items():
            traced = self._model.trace(image, outputs, threshold=threshold)
            metric.to(pl_module.device).update(traced, gold, ignore=ignore, number=batch.number)

    def on_predict_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.f1 = {t: float(m.compute()["skeleton_f1"]) for t, m in self._metrics.items()}


class _Overlays(Callback):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def on_test_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, *_: Any
    ) -> None:
        draw_overlay(
            self._folder / _overlay_name(batch),
            batch.image[...],
            label=batch.label[...],
            prediction=outputs.mask,
            ignore=batch.read_ignore(),
            gold=outputs.gold,
            traced=outputs.traced,
            title=f"{batch.entry.id} ({batch.entry.split})",
            overwrite=True,
        )


def _overlay_name(volume: StoredVolume) -> str:
    return f"{volume.entry.split}-{volume.number + 1}-{file_name(volume.entry.id)}.png"


def _rounded(scores: dict[str, float]) -> dict[str, float]:
    return {name: round(value, _DIGITS) for name, value in scores.items()}
