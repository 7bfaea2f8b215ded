"""Score an experiment's method as it stands, and make the record of it."""

from pathlib import Path
from typing import Any, TypedDict

from lightning import Trainer

from neurolight.digests import digest
from neurolight.runs import provenance
from neurolight.runs.experiment import Experiment
from neurolight.runs.result import Result, SweepCell
from neurolight.runs.scoring import score_split


class Training(TypedDict):
    """The fields of a `Result` that say how the method was trained."""

    recipe: str
    sweep: SweepCell | None
    training_seconds: float
    trained_on: list[str]
    labels_used: bool
    rounds: list[dict[str, Any]]


def make_result(
    trainer: Trainer, experiment: Experiment, training: Training, figures: Path | None
) -> Result:
    val, val_volumes = score_split(trainer, experiment, "val", figures)
    test, test_volumes = score_split(trainer, experiment, "test", figures)
    scored = experiment.data.scored("val") + experiment.data.scored("test")
    parts = experiment.protocol_parts()
    return Result(
        method=experiment.config["name"],
        seed=experiment.config["seed"],
        **training,
        parameters=experiment.model.parameter_count,
        threshold=experiment.model.threshold,
        protocol=digest(parts),
        protocol_parts=parts,
        notes=sorted({volume.entry.metadata.get("note", "") for volume in scored} - {""}),
        val=val,
        test=test,
        volumes=val_volumes + test_volumes,
        config=experiment.config,
        versions=provenance.versions(),
        git_commit=provenance.git_commit(),
        hardware=provenance.hardware(trainer),
    )
