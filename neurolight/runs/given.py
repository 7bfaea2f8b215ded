"""What submissions and ensembles share: their method is given, and is only scored."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from neurolight.atomic import refuse_existing, writing
from neurolight.config.keys import Config
from neurolight.config.loading import override, resolve
from neurolight.methods import Submission
from neurolight.runs.decision import decide
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder, locked
from neurolight.runs.heap import reused_memory
from neurolight.runs.launchers import is_first_rank
from neurolight.runs.preflight import warn_of_data
from neurolight.runs.recipe import code_of, recipe, recipe_data
from neurolight.runs.result import Result
from neurolight.runs.scoring import Training, finish
from neurolight.runs.trainer import make_trainer, quiet_lightning
from neurolight.runs.wandb_mirror import WandbMirror


def named_config(name: str, layer: Config, overrides: Mapping[str, Any]) -> Config:
    # The name goes round the parser, which would read "1e3" or "null" as something else.
    return override(resolve({"name": "_", **layer}, Path()), overrides) | {"name": name}


def check_output(experiment: Experiment, folder: RunFolder, *, overwrite: bool) -> None:
    """Raise unless the data is sound, and the folder may be written."""
    folder.check_ours()
    refuse_existing(folder.result, overwrite=overwrite)
    decide(experiment, folder, overwrite=overwrite)
    warn_of_data(experiment)


def untrained(
    experiment: Experiment, parameters: int | None, seconds: float | None, labels_used: bool | None
) -> Training:
    """The record of a method that this run does not train."""
    code = code_of(experiment.config) if experiment.model.chooses_threshold else {}
    return Training(
        kind="submission" if isinstance(experiment.model, Submission) else "ensemble",
        recipe=recipe(experiment, code),
        recipe_data=recipe_data(experiment),
        parameters=parameters,
        training_seconds=seconds,
        seen=experiment.seen(),
        labels_used=labels_used,
    )


def score_into(
    experiment: Experiment,
    folder: RunFolder,
    training: Training,
    *,
    overwrite: bool,
    members: Sequence[RunFolder] = (),
) -> Result:
    """Make the run folder, with copies of the weights of any `members`."""
    mirror = WandbMirror(folder, experiment.wandb)
    lock = locked(folder.path) if is_first_rank() else nullcontext()
    with quiet_lightning(), reused_memory(experiment.config["cpu_tuning"]), lock:
        trainer = make_trainer(experiment.trainer, [experiment.model.evaluator])
        if trainer.is_global_zero:
            if overwrite:
                folder.clear()
            folder.write_config(experiment.config)
            for number, member in enumerate(members):
                _copy_weights(member, RunFolder(folder.members / f"{number:03}"))
            mirror.open(experiment.config, None, {})
        try:
            return finish(trainer, experiment, training, folder, mirror)
        finally:
            mirror.close(failed=True)  # nothing, if it has been closed as finished


def _copy_weights(run: RunFolder, copy: RunFolder) -> None:
    for file in filter(Path.exists, (run.config, run.best, run.result)):
        with writing(copy.path / file.relative_to(run.path), overwrite=True) as draft:
            shutil.copyfile(file, draft)
