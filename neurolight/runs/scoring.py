"""Score an experiment's method as it stands, and make the record of it."""

import json
import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from lightning import Trainer

from neurolight.config.settings import TrainerSettings
from neurolight.data import StoredVolume
from neurolight.data.manifest.reading import volume_kind
from neurolight.data.manifest.splits import group_key
from neurolight.digests import digest, file_name
from neurolight.figures import draw_overlay
from neurolight.figures.agreement import draw_agreement
from neurolight.io import write_swc
from neurolight.methods import Method, Submission
from neurolight.methods.evaluation.pool import map_over_cores
from neurolight.metrics import Prediction
from neurolight.runs import provenance
from neurolight.runs.diagnosis import diagnose
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder
from neurolight.runs.history import History
from neurolight.runs.holdout import Seen, volumes_in_seen_groups
from neurolight.runs.recipe import protocol_parts
from neurolight.runs.result import Result, SweepCell, VolumeScores
from neurolight.runs.trainer import heeding_signals
from neurolight.runs.wandb_mirror import WandbMirror

log = logging.getLogger(__name__)

_DIGITS = 6


@dataclass(frozen=True, kw_only=True)
class Training:
    """The fields of a `Result` that say how the method was made, which scoring leaves as it is."""

    kind: Literal["run", "ensemble", "submission"] = "run"
    recipe: str
    recipe_data: str | None
    parameters: int | None
    training_seconds: float | None
    labels_used: bool | None
    seen: Seen
    code: dict[str, str] = field(default_factory=dict)
    saw_dark_neurites: bool | None = None
    sweep: SweepCell | None = None
    steps: int | None = None
    paired: bool = False
    extended_at: list[int] = field(default_factory=list)
    debugging: list[str] = field(default_factory=list)
    rounds: list[dict[str, Any]] = field(default_factory=list)
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)

    @classmethod
    def recorded_in(cls, result: Result) -> Self:
        names = (each.name for each in fields(cls) if each.name != "seen")
        return cls(seen=Seen.recorded_in(result), **{name: getattr(result, name) for name in names})


def finish(
    trainer: Trainer,
    experiment: Experiment,
    training: Training,
    folder: RunFolder,
    mirror: WandbMirror,
) -> Result:
    """Choose the threshold on val, score val and test, and write the run's record."""
    loggers, trainer.loggers = trainer.loggers, []
    result = make_result(trainer, experiment, training, folder, calibrate=True)
    for logger in loggers:
        if not isinstance(logger, History | WandbMirror):
            logger.log_metrics(
                {f"test/{k}": x for k, x in result.test.items()}, trainer.global_step
            )
            logger.finalize("success")
    trainer.strategy.barrier()
    if trainer.is_global_zero:
        # The mirror goes first, as a run that has its result is never taken up again.
        mirror.log_result(result)
        mirror.close(failed=False)
        result.write(folder.result)
        if titles := ", ".join(finding.title.lower() for finding in result.findings):
            log.warning("%s has findings: %s.", folder.result, titles)
    return result


def make_result(
    trainer: Trainer,
    experiment: Experiment,
    training: Training,
    folder: RunFolder | None,
    *,
    calibrate: bool = False,
) -> Result:
    """Score val and test, with overlays and trees into `folder`.

    Args:
        calibrate: First choose the threshold on val, if the method leaves it open to labels.
    """
    model, data = experiment.model, experiment.data
    val, val_volumes = score_split(trainer, experiment, "val", folder, calibrate=calibrate)
    test, test_volumes = score_split(trainer, experiment, "test", folder)
    scored = experiment.scored_volumes
    parts = protocol_parts(experiment)
    submitted = model if isinstance(model, Submission) else None
    debugging = sorted({*training.debugging, *experiment.trainer.debugging})
    made: dict[str, Any] = {**vars(training), **asdict(training.seen), "debugging": debugging}
    del made["seen"]
    related = {volume.entry.id for volume in volumes_in_seen_groups(data, training.seen)}
    result = Result(
        method=experiment.config["name"],
        seed=experiment.config["seed"],
        **made,
        folds=data.folds,
        fold=data.fold if data.folds else None,
        threshold=None if submitted and not submitted.has_probabilities else model.threshold,
        preprocessing=_preprocessing(experiment),
        protocol=digest(parts),
        protocol_parts=parts,
        dataset=_dataset_name(data.manifest),
        notes=sorted({volume.entry.metadata.get("note", "") for volume in scored} - {""}),
        val=val,
        test=test,
        volumes=val_volumes + test_volumes,
        in_seen_groups=[v.id for v in val_volumes + test_volumes if v.id in related],
        own_scores=list(model.evaluator.added.scores),
        own_settings=plain_settings(model),
        missing=submitted.missing if submitted else [],
        config=experiment.config,
        versions=provenance.versions(),
        git_commit=provenance.git_commit(),
        hardware=provenance.hardware(trainer),
        date=date.today().isoformat(),
    )
    return result.model_copy(update={"findings": diagnose(result, experiment)})


def plain_settings(model: Method) -> dict[str, Any]:
    """Its `own_settings` as JSON holds them, with numbers and lists for tensors and arrays."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return dict(json.loads(json.dumps(model.own_settings, default=plain), parse_constant=str))


def _preprocessing(experiment: Experiment) -> dict[str, Any] | None:
    """With lists for tuples, as it is read back from the file."""
    values = experiment.model.preprocessing.record().items()
    record = {name: list(value) if isinstance(value, tuple) else value for name, value in values}
    return record if experiment.trains else None


def _dataset_name(manifest: Path) -> str:
    if manifest.is_dir():
        return manifest.name
    return manifest.parent.name if manifest.stem.casefold() == "manifest" else manifest.stem


def score_split(
    trainer: Trainer,
    experiment: Experiment,
    split: Literal["val", "test"],
    folder: RunFolder | None,
    *,
    calibrate: bool = False,
) -> tuple[dict[str, float], list[VolumeScores]]:
    """A split's mean scores and those of each volume. Overlays and trees go into `folder`."""
    model, volumes = experiment.model, experiment.data.scored(split)
    volumes = volumes[: _limit(experiment.trainer, split, len(volumes))]
    if not volumes:
        return {}, []
    drawn = volumes[: experiment.config["overlays"]]
    keep = partial(_write_outputs, folder, drawn) if folder else None
    with heeding_signals(trainer):
        model.evaluator.score(trainer, model, volumes, calibrate=calibrate, keep=keep)
    rows = [_record(v, model.volume_scores[v.number], folder, is_drawn=v in drawn) for v in volumes]
    means = _rounded(model.mean_scores)
    if folder and trainer.is_global_zero and "length_r2" in means:
        measured = [row.scores for row in rows if "length" in row.scores]
        title = f"{len(measured)} {split} volumes"
        draw_agreement(folder.figures / f"{split}-agreement.png", measured, means, title=title)
    return means, rows


def _limit(settings: TrainerSettings, split: str, count: int) -> int:
    """How many volumes Lightning's debugging flags leave. A volume is one batch."""
    further = settings.further
    limit = int(further.get("fast_dev_run") or 0) or further.get(f"limit_{split}_batches")
    if limit is None:
        return count
    ranks = settings.device_count * settings.num_nodes
    return math.ceil(limit * count) if isinstance(limit, float) else int(limit * ranks)


def _write_outputs(
    folder: RunFolder, drawn: Sequence[StoredVolume], scored: list[tuple[StoredVolume, Prediction]]
) -> None:
    """Each volume's tree, and the overlays of those that are drawn."""
    overlays = []
    for volume, prediction in scored:
        picture, tree = _files_of(volume, folder)
        sizes, shape = volume.lazy_image.known_sizes, volume.lazy_image.voxels.shape
        write_swc(tree, prediction.traced, spacing=sizes, shape=shape, overwrite=True)
        if volume in drawn:
            overlay = {
                "path": picture,
                "image": volume.image[...],
                "label": prediction.label,
                "prediction": prediction.mask,
                "probability": prediction.probability,
                "ignore": prediction.ignore,
                "gold": None if volume.is_sparse else prediction.gold,
                "traced": prediction.traced,
                "spacing": prediction.spacing,
                "title": f"{volume.entry.id} ({volume.entry.split})",
            }
            overlays.append(overlay)
    map_over_cores(_draw, overlays)


def _draw(overlay: dict[str, Any]) -> None:
    draw_overlay(overlay.pop("path"), overlay.pop("image"), **overlay, overwrite=True)


def _files_of(volume: StoredVolume, folder: RunFolder) -> tuple[Path, Path]:
    """Its overlay and its tree."""
    split, name = volume.entry.split, file_name(volume.entry.id)
    overlay = folder.figures / f"{split}-{volume.number + 1}-{name}.png"
    return overlay, folder.trees(split) / f"{name}.swc"


def _record(
    volume: StoredVolume, scores: dict[str, float], folder: RunFolder | None, *, is_drawn: bool
) -> VolumeScores:
    entry, overlay, tree = volume.entry, None, None
    if folder:
        overlay, tree = (p.relative_to(folder.path).as_posix() for p in _files_of(volume, folder))
    assert entry.split != "train"
    return VolumeScores(
        id=entry.id,
        split=entry.split,
        scores=_rounded(scores),
        overlay=overlay if is_drawn else None,
        tree=tree,
        group=entry.group and group_key(entry.group),
        image=volume.image.digest,
        volume_kind=volume_kind(entry),
    )


def _rounded(scores: dict[str, float]) -> dict[str, float]:
    return {name: round(value, _DIGITS) for name, value in scores.items()}
