"""The hashes by which runs are known: a recipe pools seeds, and a protocol shares a table."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from neurolight.config.keys import essentials
from neurolight.data import CubeDataModule
from neurolight.digests import digest, digest_file
from neurolight.methods import Submission
from neurolight.runs.experiment import Experiment
from neurolight.simulation import variety


def recipe(experiment: Experiment, code: Mapping[str, str], extended_at: Sequence[int] = ()) -> str:
    """A hash that the repeats of a run share, whatever their seeds and folds."""
    unread = ["seed", "data.fold"]
    if not experiment.trains:
        unread += ["data.preprocessing.normalisation", "data.preprocessing.steps"]
        unread += ["data.preprocessing.spacing"] * (experiment.data.preprocessing.target is None)
    if isinstance(experiment.model, Submission):
        unread.append("model.folder")
    settings = {key: x for key, x in essentials(experiment.config).items() if key not in unread}
    return digest(settings, recipe_data(experiment), code, extended_at)


def train_data(experiment: Experiment) -> str:
    """A hash of all that training reads."""
    labels, start = experiment.model.trains_on_labels, experiment.start
    volumes = [volume.digest(with_label=labels) for volume in experiment.train_volumes]
    volumes += [f"simulator {variety.VERSION}"] * experiment.data.simulated
    return digest(volumes, start and digest_file(start.weights))


def recipe_data(experiment: Experiment) -> str:
    """A hash of the training data that the runs of a recipe share, whatever their folds."""
    if experiment.data.folds is None:
        return train_data(experiment)
    labels, start = experiment.model.trains_on_labels, experiment.start
    volumes = experiment.data.all_volumes if experiment.trains else []
    digests = [v.digest(with_label=labels and v.entry.label is not None) for v in volumes]
    return digest(digests, start and start.recipe)


def protocol_parts(experiment: Experiment) -> dict[str, Any]:
    """All that must be equal for two runs' scores to be comparable."""
    evaluation, tracer = experiment.config["evaluation"], experiment.model.evaluator.settings.tracer
    return {
        **scored_data(experiment.data),
        "tracer": evaluation["tracer"] | {"version": tracer.version},
        "tolerance": evaluation["tolerance"],
    }


def scored_data(data: CubeDataModule) -> dict[str, Any]:
    """Those parts of a protocol that stand for its volumes."""

    def hash_of(split: Literal["val", "test"]) -> str:
        return digest(sorted(volume.digest(with_label=True) for volume in data.scored(split)))

    if data.folds is None:
        return {"val_data": hash_of("val"), "test_data": hash_of("test")}
    labelled = [volume for volume in data.all_volumes if volume.entry.label]
    dealt = sorted((volume.digest(with_label=True), volume.entry.fold) for volume in labelled)
    return {"data": digest(dealt), "folds": data.folds}
