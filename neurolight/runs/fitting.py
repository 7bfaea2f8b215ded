"""Train an experiment into a run folder, or go on where it was cut off."""

import logging
import signal
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from lightning import Callback
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException

from neurolight.config.keys import Config, as_text, flatten
from neurolight.config.loading import load_config as load_config  # exported beside `fit`
from neurolight.data import Preprocessing
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.methods import Ensemble, Method, Submission
from neurolight.networks.pretrained import without_pretrained
from neurolight.runs.callbacks import Checkpoints, Clock, SeedEachStep
from neurolight.runs.checkpoints import (
    code_in,
    load_weights,
    read_checkpoint,
    train_data_of,
)
from neurolight.runs.code import changed_code, code_of
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder, locked
from neurolight.runs.heap import reused_memory
from neurolight.runs.loggers import History, WandbMirror, read_curves
from neurolight.runs.result import Result, SweepCell, read_result
from neurolight.runs.scoring import Training, finish
from neurolight.runs.trainer import make_trainer, quiet_lightning
from neurolight.scores import UNFUSED, describe_score

log = logging.getLogger(__name__)


def fit(
    config: Config,
    out: str | Path,
    *,
    overwrite: bool = False,
    cell: SweepCell | None = None,
    callbacks: Sequence[Callback] = (),
) -> Result:
    """Train, choose the checkpoint and the threshold on val, then score val and test.

    Called again with the same config and data, it resumes from the last finished epoch, or
    returns the finished result.

    Args:
        config: From `load_config`.
        overwrite: Discard the run that `out` holds.
        cell: The run's place in a sweep, for the record.
        callbacks: For Lightning, beside the config's. They are no part of the record.
    """
    folder = RunFolder(Path(out))
    config = config if overwrite else folder.with_old_defaults(config)
    has_weights = config["start_from"] or (folder.last.exists() and not overwrite)
    with without_pretrained() if has_weights else nullcontext():
        experiment = Experiment.build(config)
    if isinstance(experiment.model, Ensemble | Submission):
        command = "ensemble" if isinstance(experiment.model, Ensemble) else "submit"
        raise InputError(f"{config['name']}: is not trained; make it with 'neurolight {command}'")
    if cell is None:  # a sweep has warned for all its cells
        experiment.warn_of_labels()
    with quiet_lightning(), reused_memory():
        if overwrite:
            experiment.check_data()
        else:
            check_folder(experiment, folder, remedy="choose another --out, or pass --overwrite")
        with locked(folder.path) if is_first_rank() else nullcontext():
            if overwrite or not folder.result.exists():
                return _run(experiment, folder, cell, callbacks, overwrite=overwrite)
    log.info("%s is finished already.", folder.path)
    return read_result(folder.result)


def check_folder(experiment: Experiment, folder: RunFolder, *, remedy: str) -> None:
    """Raise unless the data is sound, and the folder is unused or holds this very run."""
    folder.check_same(experiment.config, remedy)
    experiment.check_data()
    if folder.result.exists():
        result = read_result(folder.result)
        same_data = result.recipe == experiment.recipe(result.code)
        if result.protocol != digest(experiment.protocol_parts()):
            raise InputError(f"{folder.path}: was scored on other data or terms; {remedy}")
        _warn_if_outdated(experiment, folder, result)
    else:
        started, train_data = folder.last.exists(), experiment.train_data()
        same_data = not started or train_data_of(read_checkpoint(folder.last)) == train_data
    if not same_data:
        raise InputError(f"{folder.path}: was trained on other data; {remedy}")


def is_first_rank() -> bool:
    """Whether this is the process that writes, as far as its launcher has said."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


def _run(
    experiment: Experiment,
    folder: RunFolder,
    cell: SweepCell | None,
    callbacks: Sequence[Callback],
    *,
    overwrite: bool,
) -> Result:
    model, config = experiment.model, experiment.config
    step = 0 if overwrite else _step_to_resume(folder)
    train_data, clock = experiment.train_data(), Clock(experiment.trainer.max_time)
    parent, code = _inherit(experiment), _code_of_run(config, folder, resumed=bool(step))
    history = History(folder.metrics, resumed_at=step)
    mirror = WandbMirror(folder, experiment.wandb)
    theirs = [*experiment.trainer.callbacks, *callbacks]
    _check_monitors(experiment, theirs)
    ours = [SeedEachStep(config["seed"]), clock, Checkpoints(folder, train_data, code)]
    trainer = make_trainer(experiment.trainer, [*theirs, *ours], [history, mirror], folder.path)
    if trainer.is_global_zero:
        experiment.report_spacings([*experiment.train_volumes, *experiment.scored_volumes])
        if overwrite:
            folder.clear()
        folder.write_config(config)
        mirror.open(config, cell, history.rows)
    try:
        if experiment.trains:
            last = folder.last if step else None
            trainer.fit(model, experiment.data, ckpt_path=last, weights_only=True)
            trainer.strategy.barrier()
            load_weights(model, folder.best)
        images = [volume.image.digest for volume in experiment.train_volumes]
        training = Training(
            kind="run",
            recipe=experiment.recipe(code),
            code=code,
            sweep=cell,
            parameters=model.parameter_count,
            training_seconds=round(clock.time_elapsed(), 1),
            steps=trainer.global_step,
            trained_on=images + (parent.trained_on if parent else []),
            labels_used=model.uses_labels or bool(parent and parent.labels_used),
            rounds=model.rounds,
            curves=read_curves(folder.metrics, _curve_names(model)),
            members=[],
        )
        return finish(trainer, experiment, training, folder, mirror)
    except SIGTERMException:
        log.warning("Terminated. The same command resumes after the last finished epoch.")
        raise SystemExit(128 + signal.SIGTERM) from None
    finally:
        mirror.close(failed=True)  # nothing, if it has been closed as finished


def _warn_if_outdated(experiment: Experiment, folder: RunFolder, result: Result) -> None:
    for name in changed_code(result.code, code_of(experiment.config)):
        log.warning("%s was trained with other code of %s than today's.", folder.path, name)
    known = {score.key for score in result.own_scores}
    if lacking := [key for key in experiment.model.added_metrics.names if key not in known]:
        log.warning("%s was scored without %s; 'neurolight test' adds it.", folder.path, lacking[0])


def _code_of_run(config: Config, folder: RunFolder, *, resumed: bool) -> dict[str, str]:
    now = code_of(config)
    if not resumed:
        return now
    before = code_in(read_checkpoint(folder.last))
    for name in (mixed := changed_code(before, now)):
        log.warning("%s has changed since the run began, so it will pool with no other.", name)
    return now | before | mixed


def _check_monitors(experiment: Experiment, callbacks: Sequence[Callback]) -> None:
    val = experiment.data.scored("val")
    for callback in callbacks if val and all(volume.is_sparse for volume in val) else ():
        key = str(getattr(callback, "monitor", "")).removeprefix("val/")
        if describe_score(key).source in ("tree", "agreement"):
            raise InputError(
                f"{type(callback).__name__} monitors val/{key}, for which val's labels are too "
                "sparse; monitor val/voxel_f1"
            )


def _curve_names(model: Method) -> list[str]:
    scores = "skeleton_f1", f"skeleton_f1{UNFUSED}", "voxel_f1", *model.added_metrics.names
    return ["train/loss", *(f"val/{key}" for key in scores)]


def _inherit(experiment: Experiment) -> Result | None:
    """Take the network's weights from the run that `start_from` names, and return its record."""
    if (parent := experiment.parent) is None:
        return None
    result = read_result(parent.result)
    _load_network(experiment, parent, result)
    before = Preprocessing(**result.preprocessing or {}).normalisation
    if before != (now := experiment.model.preprocessing.normalisation):
        log.warning(
            "%s was trained with the normalisation %s, and this run uses %s; to keep it, set "
            "data.preprocessing.normalisation",
            *(parent.path, before, now),
        )
    return result


def _load_network(experiment: Experiment, parent: RunFolder, result: Result) -> None:
    """If the weights do not fit, name the settings in which the two networks differ."""
    theirs, ours = flatten(result.config), flatten(experiment.config)
    keys = [k for k in theirs if k.startswith("model.network") and theirs[k] != ours.get(k)]
    try:
        load_weights(experiment.model.get_submodule("network"), parent.best, part="network.")
    except InputError as error:
        if not (keys and isinstance(error.__cause__, RuntimeError)):
            raise
        flags = " ".join(f"--{key} {as_text(theirs[key])}" for key in keys)
        source = experiment.config["start_from"]
        raise InputError(
            f"{source}: does not fit the network that the config describes; pass {flags}"
        ) from error


def _step_to_resume(folder: RunFolder) -> int:
    if not folder.last.exists():
        return 0
    step = int(read_checkpoint(folder.last)["global_step"])
    log.info("Resuming %s after step %d.", folder.path, step)
    return step
