"""Lightning's Trainer, set up the same way for training and for scoring."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar, RichProgressBar
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.plugins import ClusterEnvironment, LayerSync, Precision
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from neurolight.config.settings import TrainerSettings
from neurolight.errors import InputError
from neurolight.progress import silenced
from neurolight.runs.devices import SyncPlainBatchNorm, choose_device, choose_precision
from neurolight.runs.launchers import choose_environment

_ASKED_FOR = ("lightning.pytorch.profilers", "lightning.pytorch.callbacks.model_summary")
"""The loggers of the reports that Lightning makes only if a config asks for them."""


def make_trainer(
    settings: TrainerSettings,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    root: Path | None = None,
) -> Trainer:
    """The config's arguments, with a run's callbacks and loggers added."""
    # A bar in a log file is noise; there, the line after each epoch tells the progress.
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    show_bar = has_bar or (settings.enable_progress_bar and sys.stderr.isatty())
    bars = [RichProgressBar(console_kwargs={"stderr": True})] if show_bar and not has_bar else []
    device, plugins = choose_device(settings), _plugins(settings)
    is_precise = any(isinstance(plugin, Precision) for plugin in plugins)
    ours: dict[str, Any] = {
        "default_root_dir": root,
        "accelerator": device.type,
        "precision": None if is_precise else choose_precision(settings, device),
        "callbacks": [*callbacks, *bars],
        "plugins": plugins,
        "logger": list(loggers) or False,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": show_bar,
        "reload_dataloaders_every_n_epochs": 1,
        # A run's own Clock keeps the time, and its plugins synchronise the norms.
        "max_time": None,
        "sync_batchnorm": False,
        # Scoring chooses its volumes itself.
        "limit_test_batches": None,
    }
    given = {**vars(settings), **settings.further, **ours}
    del given["further"]
    try:
        return Trainer(**given)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"the 'trainer' settings cannot be used here: {error}") from error


def users_loggers(settings: TrainerSettings, root: Path) -> list[Logger]:
    """Those of `trainer.logger`. With true, the one that Lightning would choose."""
    if settings.further.get("logger") is not True:
        return settings.listed("logger")
    has_tensorboard = any(map(find_spec, ("tensorboard", "tensorboardX")))
    return [TensorBoardLogger(root) if has_tensorboard else CSVLogger(root)]


def _plugins(settings: TrainerSettings) -> list[Any]:
    """The user's, and ours of each kind that they leave open."""
    plugins, is_gpu = [*settings.listed("plugins")], choose_device(settings).type == "cuda"
    environment = getattr(settings.strategy, "cluster_environment", None)
    if not (environment or any(isinstance(plugin, ClusterEnvironment) for plugin in plugins)):
        plugins.append(choose_environment(settings))
    syncs = settings.further.get("sync_batchnorm")
    if syncs and not is_gpu and settings.device_count * settings.num_nodes > 1:
        raise InputError("trainer.sync_batchnorm needs GPUs, as torch has it for no other device")
    if is_gpu and syncs is not False and not any(isinstance(p, LayerSync) for p in plugins):
        plugins.append(SyncPlainBatchNorm())
    return plugins


@contextmanager
def heeding_signals(trainer: Trainer) -> Iterator[None]:
    """Lightning turns Ctrl-C into an exit with status 1, and outside training ignores SIGTERM."""
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise
    if trainer.received_sigterm:
        raise SystemExit(128 + signal.SIGTERM)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's tips, and its warnings about what is done here on purpose."""
    tips = silenced("lightning.pytorch", "lightning.fabric", below=logging.WARNING)
    reports = silenced(*_ASKED_FOR, below=logging.INFO)
    with tips, reports, warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*Total length of `.*` across ranks is zero")
        # With channels last, the strides differ only along axes of length 1, which costs nothing.
        warnings.filterwarnings("ignore", "Grad strides do not match bucket view strides")
        warnings.filterwarnings("ignore", "You requested to overfit")
        warnings.filterwarnings("ignore", ".*LeafSpec.*is deprecated")
        yield
