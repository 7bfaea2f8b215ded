"""Train an experiment into a run folder, or go on where it was cut off."""

import logging
import shutil
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from neurolight.config.keys import Config, flatten, with_values
from neurolight.config.loading import load_config as load_config  # exported beside `fit`
from neurolight.data.seeding import seeded
from neurolight.errors import InputError
from neurolight.methods import Ensemble, Method, Submission
from neurolight.runs.callbacks import Checkpoints, Clock, DrawCubes, SeedEachStep
from neurolight.runs.checkpoints import load_weights
from neurolight.runs.decision import Decision, decide
from neurolight.runs.devices import announce_hardware, explaining_full_gpu
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import RunFolder, locked
from neurolight.runs.heap import reused_memory
from neurolight.runs.history import History, read_curves
from neurolight.runs.launchers import is_first_rank
from neurolight.runs.preflight import report_reading, warn_of_data
from neurolight.runs.recipe import changed_code, code_of, recipe, recipe_data, train_data
from neurolight.runs.result import Result, SweepCell, read_result
from neurolight.runs.scoring import Training, finish
from neurolight.runs.trainer import heeding_signals, make_trainer, quiet_lightning, users_loggers
from neurolight.runs.wandb_mirror import WandbMirror
from neurolight.scores import MATCHED_F1, SKELETON_F1, UNFUSED, VOXEL_F1, describe_score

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
    returns the finished result. Given more epochs, steps or time, it goes on from where it ended.
    With `trainer.fast_dev_run`, `out` is left alone.

    Args:
        config: From `load_config`.
        overwrite: Discard the run that `out` holds.
        cell: The run's place in a sweep, for the record.
        callbacks: For Lightning, beside the config's. They are no part of the record.
    """
    folder = RunFolder(Path(out))
    if is_dry := bool(config["trainer"].get("fast_dev_run")):
        # No temporary folder, as the ranks of every node must find the same one.
        path = folder.path.absolute()
        folder = RunFolder(path.parent / f".{path.name}.fast-dev-run")
        config, overwrite = with_values(config, {"wandb.mode": "disabled"}), True
    has_weights = config["start_from"] or (folder.last.exists() and not overwrite)
    experiment = Experiment.build(config, pretrained=not has_weights)
    if isinstance(experiment.model, Ensemble | Submission):
        command = "ensemble" if isinstance(experiment.model, Ensemble) else "submit"
        raise InputError(f"{config['name']}: is not trained; make it with 'neurolight {command}'")
    try:
        with quiet_lightning(), reused_memory(config["cpu_tuning"]), seeded(config["seed"]):
            decision = decide(experiment, folder, overwrite=overwrite, in_sweep=cell is not None)
            if decision.action == "done":
                return _finished_result(experiment, folder)
            with locked(folder.path) if is_first_rank() else nullcontext():
                if decision.action in ("start", "resume") and folder.result.exists():
                    return _finished_result(experiment, folder)  # by another command, meanwhile
                if cell is None:  # a sweep has warned for all its cells
                    warn_of_data(experiment)
                return _train_and_score(experiment, folder, decision, cell, callbacks)
    finally:
        if is_dry and is_first_rank():
            shutil.rmtree(folder.path, ignore_errors=True)


def _train_and_score(
    experiment: Experiment,
    folder: RunFolder,
    decision: Decision,
    cell: SweepCell | None,
    callbacks: Sequence[Callback],
) -> Result:
    model, config, start = experiment.model, experiment.config, experiment.start
    if decision.step:
        log.info("Resuming %s after step %d.", folder.path, decision.step)
    if start:
        start.load_into(model, config)
    code, seen = _code_of_run(config, decision), experiment.seen()
    header: dict[str, object] = {
        "train_data": train_data(experiment),
        "code": code,
        "seen": asdict(seen),
    }
    header["chosen_by"] = model.chosen_by = decision.chosen_by or model.chosen_by
    header["paired"] = paired = experiment.trains and decision.paired
    checkpoints = Checkpoints(folder, header, goes_on=decision.step in decision.extended_at)
    clock, theirs = Clock(experiment.trainer.max_time), [*experiment.trainer.callbacks, *callbacks]
    _check_callbacks(experiment, theirs)
    # The evaluator is listed in case a method of the user's replaces `configure_callbacks`.
    ours = [SeedEachStep(config["seed"]), clock, model.evaluator, checkpoints]
    ours += [DrawCubes(folder.cubes)] * (config["overlays"] != 0)
    history = History(folder.metrics, resumed_at=decision.step)
    mirror = WandbMirror(folder, experiment.wandb)
    loggers = [*users_loggers(experiment.trainer, folder.path), history, mirror]
    every = [checkpoints.ahead_of_others(), *theirs, *ours]
    trainer = make_trainer(experiment.trainer, every, loggers, folder.path)
    if trainer.is_global_zero:
        report_reading(experiment, [*experiment.train_volumes, *experiment.scored_volumes])
        if experiment.trains:
            announce_hardware(trainer, experiment.trainer)
        _prepare_folder(folder, decision, config, in_sweep=cell is not None)
        mirror.open(config, cell, history.rows)
    with _explaining_the_end(config["name"], mirror):
        _train(trainer, experiment, folder, decision)
        extended_at = [at for at in decision.extended_at if at < trainer.global_step]
        training = Training(
            recipe=recipe(experiment, code, extended_at),
            recipe_data=recipe_data(experiment),
            code=code,
            sweep=cell,
            parameters=model.parameter_count,
            training_seconds=round(clock.time_elapsed(), 1),
            steps=trainer.global_step,
            paired=paired,
            seen=seen,
            extended_at=extended_at,
            labels_used=model.uses_labels or bool(start and start.labels_used),
            saw_dark_neurites=any(volume.is_left_dark for volume in experiment.train_volumes),
            rounds=model.rounds,
            curves=read_curves(folder.metrics, _curve_names(model)),
        )
        return finish(trainer, experiment, training, folder, mirror)


def _prepare_folder(folder: RunFolder, decision: Decision, config: Config, in_sweep: bool) -> None:
    if decision.action == "replace":
        folder.clear()
    if decision.action == "extend":
        folder.set_aside(decision.step)
    # By its config's format, a sweep knows a cell that keeps settings of its own.
    if not (in_sweep and folder.is_of_earlier_release):
        folder.write_config(config)


def _train(trainer: Trainer, experiment: Experiment, folder: RunFolder, decision: Decision) -> None:
    """Leave the method with its best weights."""
    for logger in trainer.loggers if trainer.enable_autolog_hparams else ():
        logger.log_hyperparams(flatten(experiment.config))
    if experiment.trains:
        last = folder.last if decision.step else None
        with explaining_full_gpu(), heeding_signals(trainer):
            trainer.fit(experiment.model, experiment.data, ckpt_path=last, weights_only=True)
        trainer.strategy.barrier()
        load_weights(experiment.model, folder.best)


@contextmanager
def _explaining_the_end(name: str, mirror: WandbMirror) -> Iterator[None]:
    try:
        yield
    except MisconfigurationException as error:
        raise InputError(f"{name}: Lightning cannot run this: {error}") from error
    except SystemExit as stop:
        if isinstance(stop, SIGTERMException) or stop.code == 128 + signal.SIGTERM:
            log.warning("Terminated. The same command resumes after the last finished epoch.")
            raise SystemExit(128 + signal.SIGTERM) from None
        raise
    finally:
        mirror.close(failed=True)  # nothing, if it has been closed as finished


def _finished_result(experiment: Experiment, folder: RunFolder) -> Result:
    warn_if_outdated(experiment, folder, result := read_result(folder.result))
    log.info("%s is finished already. A higher trainer.max_epochs continues it.", folder.path)
    return result


def warn_if_outdated(experiment: Experiment, folder: RunFolder, result: Result) -> None:
    """Say if a finished run had other code or fewer scores than the same config has today."""
    for name in changed_code(result.code, code_of(experiment.config)):
        log.warning("%s was trained with other code of %s than today's.", folder.path, name)
    known = {score.key for score in result.own_scores}
    if lacking := [key for key in experiment.model.evaluator.added.names if key not in known]:
        log.warning("%s was scored without %s; 'neurolight test' adds it.", folder.path, lacking[0])


def _code_of_run(config: Config, decision: Decision) -> dict[str, str]:
    now = code_of(config)
    for name in (mixed := changed_code(decision.code, now) if decision.step else {}):
        log.warning("%s has changed since the run began, so it will pool with no other.", name)
    return now | decision.code | mixed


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
    trees = [key + suffix for key in (MATCHED_F1, SKELETON_F1) for suffix in ("", UNFUSED)]
    scores = *trees, VOXEL_F1, *model.evaluator.added.names
    return ["train/loss", *(f"val/{key}" for key in scores)]
