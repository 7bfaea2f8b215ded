"""Score an experiment's method as it stands, and make the record of it."""

from pathlib import Path

from lightning import Trainer

from neurolight.digests import digest
from neurolight.runs import provenance
from neurolight.runs.experiment import Experiment
from neurolight.runs.result import Result, SweepCell
from neurolight.runs.scoring import score_split


def make_result(
    trainer: Trainer,
    experiment: Experiment,
    *,
    recipe: str,
    trained_on: list[str],
    training_seconds: float,
    cell: SweepCell | None,
    figures: Path | None,
) -> Result:
    val, val_volumes = score_split(trainer, experiment, "val", figures)
    test, test_volumes = score_split(trainer, experiment, "test", figures)
    scored = experiment.data.scored("val") + experiment.data.scored("test")
    parts = experiment.protocol_parts()
    return Result(
        method=experiment.config["name"],
        seed=experiment.config["seed"],
        recipe=recipe,
        sweep=cell,
        parameters=experiment.model.parameter_count,
        training_seconds=round(training_seconds, 1),
        trained_on=trained_on,
        labels_used=experiment.model.uses_labels,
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
