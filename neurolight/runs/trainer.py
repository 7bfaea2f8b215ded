"""Lightning's Trainer, set up the same way for training and for scoring."""

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, RichProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from neurolight.config.settings import TrainerSettings
from neurolight.errors import InputError
from neurolight.networks import has_bfloat16
from neurolight.progress import silenced
from neurolight.runs.ranks import SyncPlainBatchNorm, choose_environment


def make_trainer(
    settings: TrainerSettings,
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    root: Path | None = None,
) -> Trainer:
    # A bar in a log file is noise; there, the line after each epoch tells the progress.
    show_bar = settings.enable_progress_bar and sys.stderr.isatty()
    bars = [RichProgressBar(console_kwargs={"stderr": True})] if show_bar else []
    device = choose_device(settings)
    plugins = [
        choose_environment(settings),
        SyncPlainBatchNorm() if device.type == "cuda" else None,
    ]
    try:
        return Trainer(
            default_root_dir=root,
            max_epochs=settings.max_epochs,
            max_steps=settings.max_steps,
            accelerator=device.type,
            devices=settings.devices,
            num_nodes=settings.num_nodes,
            strategy=settings.strategy,
            precision=choose_precision(settings, device),
            accumulate_grad_batches=settings.accumulate_grad_batches,
            gradient_clip_val=settings.gradient_clip_val,
            log_every_n_steps=settings.log_every_n_steps,
            callbacks=[*callbacks, *bars],
            plugins=[plugin for plugin in plugins if plugin is not None],
            logger=list(loggers) or False,
            enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
            enable_progress_bar=show_bar,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError) as error:
        raise InputError(f"the 'trainer' settings cannot be used here: {error}") from error


def choose_device(settings: TrainerSettings) -> torch.device:
    if settings.accelerator == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    return torch.device("cuda" if settings.accelerator == "gpu" else settings.accelerator)


def choose_precision(
    settings: TrainerSettings, device: torch.device
) -> Literal["32-true", "bf16-mixed", "16-mixed"]:
    if settings.precision != "auto":
        return settings.precision
    return "bf16-mixed" if has_bfloat16(device) else "32-true"


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's tips, and its warnings about what is done here on purpose."""
    tips = silenced("lightning.pytorch", "lightning.fabric", below=logging.WARNING)
    with tips, warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*Total length of `.*` across ranks is zero")
        warnings.filterwarnings("ignore", ".*LeafSpec.*is deprecated")
        yield
