"""The checks of a cell's config, data and folder, made before it runs."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from neurolight.config.files import presets
from neurolight.config.loading import load_config
from neurolight.digests import digest
from neurolight.errors import InputError, suggest
from neurolight.runs.decision import Decision, OtherRunError, decide
from neurolight.runs.devices import choose_device
from neurolight.runs.experiment import Experiment
from neurolight.runs.fitting import warn_if_outdated
from neurolight.runs.folder import RunFolder
from neurolight.runs.preflight import warn_of_data
from neurolight.runs.recipe import protocol_parts, recipe_data
from neurolight.runs.result import read_result
from neurolight.runs.unfinished import CELL_FILE, Unfinished
from neurolight.scores import (
    COSTS,
    FEWEST_TO_AGREE,
    RANKING,
    SCORES,
    UNFUSED,
    VOXEL_F1,
    Score,
    describe_score,
    require_ranking,
)
from neurolight.sweeps.cells import Cell
from neurolight.sweeps.spec import Sweep
from neurolight.sweeps.trials import Gpus

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checked:
    """A cell whose config, data and folder are sound.

    Attributes:
        data: A hash of all that it trains and is scored on, the same on any machine. It is
            empty for a cell that is not to be compared with the study's others.
        gpus: How many it needs.
        replaces_failure: Whether its folder holds a failed run of other settings.
        objectives: What it can be compared with the others by, the sweep's `objective` first.
        fault: For a point that a search has drawn, why its values do not go together.
    """

    cell: Cell
    data: str
    gpus: int
    replaces_failure: bool
    objectives: list[Score]
    fault: str | None = None


def check_cell(cell: Cell, out: Path, sweep: Sweep) -> Checked:
    """Raise if the cell cannot run, or if its folder in the sweep's holds another run."""
    try:
        experiment = Experiment.build(cell.config)
    except InputError as error:
        if cell.point is None:
            raise
        scores = [
            COSTS.get(key) or describe_score(key) for key in (sweep.objective, *sweep.against)
        ]
        return Checked(cell, "", 0, False, scores, fault=str(error))
    check_settings(experiment, sweep)
    trainer = experiment.trainer
    gpus = int(cell.config["trainer"]["devices"]) if choose_device(trainer).type == "cuda" else 0
    Gpus.visible().check(gpus)
    folder, replaces_failure, keeps_config = RunFolder(out / "runs" / cell.name), False, False
    try:
        decision = decide(experiment, folder, in_sweep=True)
    except OtherRunError:
        if begun := _as_begun(cell, folder, sweep):
            log.info("%s is of an earlier release, and keeps its own config.", cell.name)
            (experiment, decision), keeps_config = begun, True
            cell = replace(cell, config=experiment.config)
        elif replaces_failure := has_failed(folder):
            decision = decide(experiment, folder, overwrite=True)
        else:
            raise
    result = read_result(folder.result) if decision.action == "done" else None
    first = sweep.objective
    if first in RANKING and any(volume.is_sparse for volume in experiment.data.scored("val")):
        first = VOXEL_F1
    elif result and not sweep.names_objective:
        first = next((key for key in RANKING if key in result.val), first)
    scores = [COSTS.get(key) or _val_score(experiment, key) for key in (first, *sweep.against)]
    warn_of_data(experiment)
    if result:
        warn_if_outdated(experiment, folder, result)
    data = "" if keeps_config else digest(recipe_data(experiment), protocol_parts(experiment))
    return Checked(cell, data, gpus, replaces_failure, scores)


def _as_begun(cell: Cell, folder: RunFolder, sweep: Sweep) -> tuple[Experiment, Decision] | None:
    """The cell by its own config, if it differs from today's only as its preset may have."""
    name = cell.config["name"]
    if not (folder.is_of_earlier_release and name in presets("experiments")):
        return None
    given = cell.given | {"name": name, "data.manifest": cell.config["data"]["manifest"]}
    experiment = Experiment.build(load_config(folder.config, given, trust=sweep._trust))
    try:
        return experiment, decide(experiment, folder, in_sweep=True)
    except OtherRunError:
        if has_failed(folder):
            return None
        raise


def check_settings(experiment: Experiment, sweep: Sweep) -> None:
    """Raise for what `fit` allows and a sweep does not. This reads no data."""
    trainer, model = experiment.trainer, experiment.model
    if not isinstance(trainer.devices, int) or trainer.num_nodes != 1:
        raise InputError(
            f"{sweep.name}: a trial runs on one machine, whose devices the sweep deals out; "
            "give trainer.devices as a count, and start a worker on each node"
        )
    if trainer.debugging:
        raise InputError(
            f"{sweep.name}: trainer.{trainer.debugging[0]} is for debugging, and gives no scores "
            "to compare; leave it out, or try one cell with 'neurolight fit'"
        )
    known = [*SCORES, *model.evaluator.added.names, *COSTS]
    fuses = getattr(model, "image_weight", None) is not None
    for key in sweep.objective, *sweep.against:
        if key not in known and not (fuses and key.removesuffix(UNFUSED) in SCORES):
            raise InputError(
                f"{experiment.config['name']}: has no score {key!r}; {suggest(key, known)}"
            )
        require_ranking([describe_score(key, model.evaluator.added.scores)])


def _val_score(experiment: Experiment, key: str) -> Score:
    """The score of this key, if the val volumes can give it."""
    model, manifest, val = experiment.model, experiment.data.manifest, experiment.data.scored("val")
    score = describe_score(key, model.evaluator.added.scores)
    if len(val) < (needed := FEWEST_TO_AGREE if score.pooling == "across" else 1):
        raise InputError(
            f"{manifest}: has {len(val)} val volumes with a label, "
            f"and a sweep by {key} needs {needed}"
        )
    if score.source in ("tree", "agreement") and all(volume.is_sparse for volume in val):
        raise InputError(
            f"{manifest}: its val labels are too sparse for {key}; use voxel_f1 in its place"
        )
    is_of_forks = score.source == "agreement" and key.startswith("branch")
    if is_of_forks and sum(volume.label_is_tracing for volume in val) < needed:
        raise InputError(
            f"{manifest}: {key} needs {needed} val labels that are tracings, as a mask cannot "
            "tell a fork from a crossing; choose another score"
        )
    return score


def has_failed(folder: RunFolder) -> bool:
    record = folder.path / CELL_FILE
    if folder.result.exists() or not record.exists():
        return False
    return Unfinished.read(record).state == "failed"
