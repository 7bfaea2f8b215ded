"""Join finished runs into an ensemble, with a run folder of its own."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from neurolight.config.destinations import for_new_run
from neurolight.config.keys import as_text, with_values
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.methods import Ensemble
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder
from neurolight.runs.given import check_output, named_config, score_into, untrained
from neurolight.runs.holdout import Seen, hold_out_for_scoring
from neurolight.runs.result import Result
from neurolight.runs.run import Run, load_run
from neurolight.shipped import run_path

log = logging.getLogger(__name__)


def make_ensemble(
    runs: Sequence[str | Path],
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    overwrite: bool = False,
    trust: bool = False,
) -> Result:
    """Join finished runs into one that predicts their mean probability, and score it.

    The new folder holds copies of their weights, and `load_run` opens it like any other.

    Args:
        overrides: Config values. The data and the evaluation are otherwise the first run's.
        name: By default it is made from the runs' names, as in "waveunet x3".
        trust: Let their configs name classes from outside neurolight and its dependencies.
    """
    folders, target = [RunFolder(run_path(path)) for path in runs], RunFolder(Path(out))
    members = _open_runs(folders, target, trust)
    results = [member.result for member in members]
    first = for_new_run(members[0].config, folders[0].config)
    layer = {key: first[key] for key in ("data", "evaluation", "wandb")} | {
        "seed": min(result.seed for result in results),
        "model": {"class_path": "neurolight.methods.Ensemble"},
        "trainer.precision": first["trainer"]["precision"],
    }
    labels = Counter(sorted(map(_label, results)))
    name = name or " + ".join(f"{label} x{n}" if n > 1 else label for label, n in labels.items())
    config = named_config(name, layer, overrides or {})
    seen = reduce(or_, map(Seen.recorded_in, results))
    if len({(result.folds, result.fold) for result in results}) > 1:
        # One fold's val has had a say in its weights, and is another fold's test.
        seen |= Seen(trained_on=seen.chosen_on)
        config = with_values(config, {"data.folds": None, "data.fold": 0})
    experiment = Experiment.build(config)
    if not isinstance(experiment.model, Ensemble):
        raise InputError("an ensemble's model is its runs; leave out --model")
    experiment.model.include([member.model for member in members])
    members[0].keep_polarity(experiment.data)
    hold_out_for_scoring(experiment.data, seen, like=results[0])
    log.info("Members: %s.", "; ".join(map(_describe, results)))
    check_output(experiment, target, overwrite=overwrite)
    seconds = round(sum(result.training_seconds or 0 for result in results), 1)
    labels_used = any(result.labels_used for result in results)
    training = untrained(experiment, experiment.model.parameter_count, seconds, labels_used)
    training = replace(
        training,
        seen=seen | training.seen,
        recipe=digest(training.recipe, sorted(map(_identity, results))),
        debugging=[flag for result in results for flag in result.debugging],
        members=[_describe(result) for result in results],
    )
    return score_into(experiment, target, training, overwrite=overwrite, members=folders)


def _open_runs(folders: Sequence[RunFolder], target: RunFolder, trust: bool) -> list[Run]:
    if len(folders) < 2:
        raise InputError("an ensemble needs two runs or more")
    members: dict[tuple[str, int, int | None], Run] = {}
    for folder in folders:
        if folder.path.resolve().is_relative_to(target.path.resolve()):
            raise InputError(f"{folder.path}: lies in {target.path}; choose another --out")
        member = load_run(folder.path, trust=trust)
        if (kind := member.result.kind) != "run":
            raise InputError(
                f"{folder.path}: is no run of 'neurolight fit', but of the kind {kind}"
            )
        key = *_identity(member.result), member.result.fold
        if members.setdefault(key, member) is not member:
            raise InputError(f"{folder.path}: repeats another member's recipe and seed; remove it")
    return list(members.values())


def _identity(result: Result) -> tuple[str, int]:
    return result.recipe, result.seed


def _label(result: Result) -> str:
    values = result.sweep.values if result.sweep else {}
    words = (f"{key.rpartition('.')[2]}={as_text(value)}" for key, value in values.items())
    return " ".join([result.method, *words])


def _describe(result: Result) -> str:
    fold = "" if result.fold is None else f", fold {result.fold}"
    return f"{_label(result)} (seed {result.seed}{fold})"
