"""Train an experiment into a run folder, or go on where it was cut off."""

import logging
import shutil
import signal
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

from lightning import Callback
from lightning.pytorch.callbacks import StochasticWeightAveraging
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from neurolight.config.keys import Config, flatten, with_values
from neurolight.config.loading import load_config as load_config  # exported beside `fit`
from neurolight.data.seeding import seeded
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.methods import Ensemble, Method, Submission
from neurolight.runs.callbacks import Checkpoints, Clock, SeedEachStep
from neurolight.runs.checkpoints import (
    code_in,
    load_weights,
    read_checkpoint,
    train_data_of,
)
from neurolight.runs.code import changed_code, code_of
from neurolight.runs.devices import announce_hardware, explaining_full_gpu
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder, locked
from neurolight.runs.heap import reused_memory
from neurolight.runs.history import History, read_curves
from neurolight.runs.launchers import is_first_rank
from neurolight.runs.result import Result, SweepCell, read_result
from neurolight.runs.scoring import Training, finish
from neurolight.runs.trainer import heeding_signals, make_trainer, quiet_lightning, users_loggers
from neurolight.runs.wandb_mirror import WandbMirror
from neurolight.scores import UNFUSED, describe_score

log = logging.getLogger(__name__)

_ONE_CYCLE = "torch.optim.lr_scheduler.OneCycleLR"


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
    returns the finished result. Given more epochs, steps or time, it goes on from where it ended.
    With `trainer.fast_dev_run`, `out` is left alone.

    Args:
        config: From `load_config`.
        overwrite: Discard the run that `out` holds.
        cell: The run's place in a sweep, for the record.
        callbacks: For Lightning, beside the config's. They are no part of the record.
    """
    if not config["trainer"].get("fast_dev_run"):
        return _fit(config, RunFolder(Path(out)), overwrite, cell, callbacks)
    # No temporary folder, as the ranks of every node must find the same one.
    scratch = (path := Path(out).absolute()).parent / f".{path.name}.fast-dev-run"
    config = with_values(config, {"wandb.mode": "disabled"})
    try:
        return _fit(config, RunFolder(scratch), True, cell, callbacks)
    finally:
        if is_first_rank():
            shutil.rmtree(scratch, ignore_errors=True)


def _fit(
    config: Config,
    folder: RunFolder,
    overwrite: bool,
    cell: SweepCell | None,
    callbacks: Sequence[Callback],
) -> Result:
    config = config if overwrite else folder.with_old_defaults(config)
    has_weights = config["start_from"] or (folder.last.exists() and not overwrite)
    experiment = Experiment.build(config, pretrained=not has_weights)
    if isinstance(experiment.model, Ensemble | Submission):
        command = "ensemble" if isinstance(experiment.model, Ensemble) else "submit"
        raise InputError(f"{config['name']}: is not trained; make it with 'neurolight {command}'")
    with quiet_lightning(), reused_memory(config["cpu_tuning"]), seeded(config["seed"]):
        if overwrite:
            _check_replaceable(experiment, folder)
            experiment.check_data()
        remedy, may_grow = "choose another --out, or pass --overwrite", cell is None
        grows = not overwrite and check_folder(experiment, folder, remedy=remedy, may_grow=may_grow)
        if cell is None:  # a sweep has warned for all its cells
            experiment.warn_of_data()
        with locked(folder.path) if is_first_rank() else nullcontext():
            if overwrite or grows or not folder.result.exists():
                return _run(experiment, folder, cell, callbacks, overwrite=overwrite, grows=grows)
    log.info("%s is finished already. A higher trainer.max_epochs continues it.", folder.path)
    return read_result(folder.result)


def _check_replaceable(experiment: Experiment, folder: RunFolder) -> None:
    folder.check_ours()
    if (
        experiment.start
        and experiment.start.weights.parent.resolve() == folder.best.parent.resolve()
    ):
        raise InputError(f"{folder.path}: holds the weights of start_from; choose another --out")


def check_folder(
    experiment: Experiment, folder: RunFolder, *, remedy: str, may_grow: bool = False
) -> bool:
    """Raise unless the data is sound, and the folder is unused or holds this very run.

    Args:
        may_grow: Let the experiment have more epochs, steps or time. Returns whether it has.
    """
    grows = folder.check_same(experiment.config, remedy, may_grow=may_grow and experiment.trains)
    if grows and flatten(experiment.config).get("model.schedule") == _ONE_CYCLE:
        raise InputError(f"{folder.path}: cannot go on, as OneCycleLR fixes its length; {remedy}")
    if grows and folder.result.exists() and not folder.last.exists():
        raise InputError(f"{folder.last}: is gone, so the run cannot go on; {remedy}")
    experiment.check_data()
    if folder.result.exists():
        result = read_result(folder.result)
        same_data = result.recipe == experiment.recipe(result.code, result.extended_at)
        if result.protocol != digest(experiment.protocol_parts()):
            raise InputError(f"{folder.path}: was scored on other data or terms; {remedy}")
        if not grows:
            _warn_if_outdated(experiment, folder, result)
    if grows or not folder.result.exists():
        started, train_data = folder.last.exists(), experiment.train_data()
        same_data = not started or train_data_of(read_checkpoint(folder.last)) == train_data
    if not same_data:
        raise InputError(f"{folder.path}: was trained on other data; {remedy}")
    return grows


def _run(
    experiment: Experiment,
    folder: RunFolder,
    cell: SweepCell | None,
    callbacks: Sequence[Callback],
    *,
    overwrite: bool,
    grows: bool,
) -> Result:
    model, config = experiment.model, experiment.config
    step = 0 if overwrite else _step_to_resume(folder)
    train_data, clock = experiment.train_data(), Clock(experiment.trainer.max_time)
    start, code = experiment.start, _code_of_run(config, folder, resumed=bool(step))
    extended_at = sorted({*folder.extended_at, *[step] * grows}) if step else []
    if start:
        start.load_into(model, config)
    history = History(folder.metrics, resumed_at=step)
    mirror = WandbMirror(folder, experiment.wandb)
    theirs = [*experiment.trainer.callbacks, *callbacks]
    _check_callbacks(experiment, theirs)
    seen = experiment.seen()
    header = {"train_data": train_data, "code": code, "seen": asdict(seen)}
    checkpoints = Checkpoints(folder, header, goes_on=step in extended_at)
    ours = [SeedEachStep(config["seed"]), clock, checkpoints]
    loggers = [*users_loggers(experiment.trainer, folder.path), history, mirror]
    every = [checkpoints.ahead_of_others(), *theirs, *ours]
    trainer = make_trainer(experiment.trainer, every, loggers, folder.path)
    if trainer.is_global_zero:
        experiment.report_spacings([*experiment.train_volumes, *experiment.scored_volumes])
        if experiment.trains:
            announce_hardware(trainer, experiment.trainer)
        if overwrite:
            folder.clear()
        if grows and step:
            folder.set_aside(step)
        folder.write_config(config)
        mirror.open(config, cell, history.rows)
    try:
        for logger in trainer.loggers if trainer.enable_autolog_hparams else ():
            logger.log_hyperparams(flatten(config))
        if experiment.trains:
            last = folder.last if step else None
            with explaining_full_gpu(), heeding_signals(trainer):
                trainer.fit(model, experiment.data, ckpt_path=last, weights_only=True)
            trainer.strategy.barrier()
            load_weights(model, folder.best)
        extended_at = [at for at in extended_at if at < trainer.global_step]
        training = Training(
            kind="run",
            recipe=experiment.recipe(code, extended_at),
            code=code,
            sweep=cell,
            parameters=model.parameter_count,
            training_seconds=round(clock.time_elapsed(), 1),
            steps=trainer.global_step,
            seen=seen,
            extended_at=extended_at,
            debugging=[],
            labels_used=model.uses_labels or bool(start and start.labels_used),
            rounds=model.rounds,
            curves=read_curves(folder.metrics, _curve_names(model)),
            members=[],
        )
        return finish(trainer, experiment, training, folder, mirror)
    except MisconfigurationException as error:
        raise InputError(f"{config['name']}: Lightning cannot run this: {error}") from error
    except SystemExit as stop:
        if isinstance(stop, SIGTERMException) or stop.code == 128 + signal.SIGTERM:
            log.warning("Terminated. The same command resumes after the last finished epoch.")
            raise SystemExit(128 + signal.SIGTERM) from None
        raise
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


def _check_callbacks(experiment: Experiment, callbacks: Sequence[Callback]) -> None:
    if any(isinstance(callback, StochasticWeightAveraging) for callback in callbacks):
        log.warning(
            "StochasticWeightAveraging makes its average after the last checkpoint, and it is the "
            "best checkpoint that is scored; Lightning's WeightAveraging works throughout."
        )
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


def _step_to_resume(folder: RunFolder) -> int:
    if not folder.last.exists():
        return 0
    step = int(read_checkpoint(folder.last)["global_step"])
    log.info("Resuming %s after step %d.", folder.path, step)
    return step
