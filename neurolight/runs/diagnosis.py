"""What has gone wrong with a trained run, read from its record, and what to try."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from statistics import fmean
from typing import Any, Literal

from neurolight.data import StoredVolume
from neurolight.digests import digest
from neurolight.errors import describe_failure
from neurolight.methods import LabelFree
from neurolight.methods.evaluation.evaluator import Evaluator
from neurolight.methods.label_free.labels import TOO_FULL
from neurolight.morphology.scores import matched_f1
from neurolight.progress import silenced
from neurolight.runs.experiment import Experiment
from neurolight.runs.result import Result, RunFinding
from neurolight.scores import MATCHED_F1, VOXEL_F1

log = logging.getLogger(__name__)

_LEAST_RECALL = 0.01
_COLLAPSE = 5
"""Pseudo-labels that have grown or shrunk so many times are no longer those of the neurites."""

_LAST_STRETCH, _RISE = 0.25, 0.03
"""At their own budgets, most presets gain less than this in that share of their steps."""

_MARGIN = 0.01


def diagnose(result: Result, experiment: Experiment) -> list[RunFinding]:
    """The gravest comes first. A run that predicts nothing or everything is not set against raw."""
    if not experiment.trains or result.debugging:
        return []
    labelled = {v.entry.id for v in experiment.scored_volumes if len(v.label.sites)}
    blind = _nothing_or_everything([v.scores for v in result.volumes if v.id in labelled], result)
    split: Literal["val", "test"] = "val" if MATCHED_F1 in result.val else "test"
    own = getattr(result, split).get(MATCHED_F1)
    raw = None if blind or own is None else _score_of_raw(result, experiment, split)
    trailing = None if raw is None else _trailing(own, raw, split)
    collapse = _collapse(result.rounds, may_drift=raw is not None and not trailing)
    if isinstance(model := experiment.model, LabelFree) and model.falls_back:
        collapse = collapse or _fallback(model)
    return [finding for finding in (blind, collapse, _rise(result.curves), trailing) if finding]


def _nothing_or_everything(
    volumes: Sequence[Mapping[str, float]], result: Result
) -> RunFinding | None:
    flooded = [
        scores["iou_background"] < 1 - TOO_FULL
        and scores["voxel_precision"] < min(scores["voxel_recall"], 0.5)
        for scores in volumes
    ]
    empty = [
        scores["voxel_recall"] < _LEAST_RECALL or bool(scores.get("empty_predictions"))
        for scores in volumes
    ]
    where = f"of {len(volumes)} scored volumes, at the threshold {result.threshold:.7g}."
    advice = (
        "See whether the labels lie on the neurites in figures/train-cubes.png. If so, train for "
        "longer, and if train/loss does not fall, try another model.optimizer.lr. If the overlays' "
        "probability shows the neurites, set a {} model.threshold."
    )
    if 2 * sum(flooded) > len(volumes):
        message = f"It takes over {TOO_FULL:.0%} of the image for neurite in {sum(flooded)} {where}"
        return RunFinding(kind="flooded", message=message, advice=advice.format("higher"))
    if 2 * sum(empty) > len(volumes):
        message = f"It finds no neurite in {sum(empty)} {where}"
        return RunFinding(kind="empty", message=message, advice=advice.format("lower"))
    return None


def _collapse(rounds: Sequence[Mapping[str, Any]], *, may_drift: bool) -> RunFinding | None:
    """`may_drift` says that the scores are sound, whatever the labels' size has done."""
    if not rounds:
        return None
    # A method of the user's may keep other records of its rounds.
    first, last = rounds[0].get("voxels_before"), rounds[-1].get("voxels")
    if (share := rounds[-1].get("failed_share", 0)) > 0.5:
        message = f"Its last round made an empty or flooded label for {share:.0%} of the volumes."
    elif first and last and not may_drift and max(first / last, last / first) > _COLLAPSE:
        message = f"Its pseudo-labels went from {first:,} voxels to {last:,}."
    else:
        return None
    advice = (
        "Look at the pictures in rounds/. If the first labels are poor, choose another "
        "model.start. If not, give each round more steps with data.steps_per_epoch."
    )
    return RunFinding(kind="collapsed", message=message, advice=advice)


def _fallback(model: LabelFree) -> RunFinding:
    start = type(model.loop.start).__name__
    return RunFinding(
        kind="fell_back",
        message=f"No round has gained on {start}, so that is used in place of the network.",
        advice="If it misses faint neurites in rounds/1, raise data.steps_per_epoch. To use the "
        "network all the same, pass --model.fall_back false.",
    )


def _rise(curves: Mapping[str, Sequence[tuple[int, float]]]) -> RunFinding | None:
    key = MATCHED_F1 if f"val/{MATCHED_F1}" in curves else VOXEL_F1
    if not (curve := curves.get(f"val/{key}")):
        return None
    end, last = curve[-1]
    # The best before the last stretch, so that a recovery from a dip is no rise.
    before = max((x for step, x in curve if step <= (1 - _LAST_STRETCH) * end), default=last)
    if last - before <= _RISE or last < max(x for _, x in curve) - _MARGIN:
        return None
    return RunFinding(
        kind="rising",
        message=f"Its val {key} rose from {before:.3f} to {last:.3f} at the end of training.",
        advice="Raise trainer.max_epochs, or the max_steps or max_time that ended it. Given more, "
        "'neurolight fit' goes on from where a run has ended.",
    )


def _trailing(own: float, raw: float, split: str) -> RunFinding | None:
    if own >= raw - _MARGIN:
        return None
    return RunFinding(
        kind="trails_raw",
        message=f"Its {split} {MATCHED_F1} is {own:.3f}, and the tracer alone has {raw:.3f}.",
        advice="Look at the probability in the overlays, and train for longer or on more volumes "
        "like these. If raw stays ahead, 'neurolight trace' needs no network for such images.",
    )


def _score_of_raw(
    result: Result, experiment: Experiment, split: Literal["val", "test"]
) -> float | None:
    """What the preset `raw` would score. The cache keeps it for all runs of the protocol."""
    key = digest("raw", result.protocol_parts["tracer"], result.protocol_parts["tolerance"])
    scored = {v.id for v in result.volumes if v.split == split and MATCHED_F1 in v.scores}
    volumes = [volume for volume in experiment.data.scored(split) if volume.entry.id in scored]
    score = partial(_raw_f1, experiment.model.evaluator)
    try:
        with silenced("neurolight.filters", "neurolight.morphology"):
            return fmean(volume.of_label(key, partial(score, volume)) for volume in volumes)
    except Exception as error:  # a tracer of the user's may take only probabilities
        log.info("The run is not compared with raw: %s", describe_failure(error))
        return None


def _raw_f1(evaluator: Evaluator, volume: StoredVolume) -> float:
    image, settings = volume.read_image(), evaluator.settings
    tree = settings.tracer.trace(image.voxels, image.spacing)
    gold, ignore = evaluator.gold_tree(volume), volume.read_ignore()
    return matched_f1(gold, tree, ignore=ignore, tolerance=settings.tolerance)
