"""The device and the precision that a config asks for, and what a run says of them."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import torch
from lightning import Trainer
from lightning.pytorch.plugins import TorchSyncBatchNorm
from torch import nn

from neurolight.config.settings import TrainerSettings
from neurolight.errors import InputError
from neurolight.networks import has_bfloat16
from neurolight.runs.provenance import hardware

log = logging.getLogger(__name__)

_NVIDIA_DRIVER = Path("/proc/driver/nvidia/gpus")


def choose_device(settings: TrainerSettings) -> torch.device:
    """This process's device. Raises if the machine lacks it."""
    kind, has_cuda = settings.accelerator, torch.cuda.is_available()
    if kind == "auto":
        kind = "cuda" if has_cuda else "cpu"
    elif kind == "gpu":
        kind = "mps" if torch.backends.mps.is_available() else "cuda"
    if not {"cpu": True, "cuda": has_cuda, "mps": torch.backends.mps.is_available()}[kind]:
        raise InputError(
            f"trainer.accelerator is {settings.accelerator}, but {why_no_gpu()}; "
            "'neurolight doctor' says more, or set it to cpu"
        )
    if isinstance(listed := settings.devices, int):
        return torch.device(kind)
    count = torch.cuda.device_count() if kind == "cuda" else int(kind == "mps")
    if not all(0 <= index < count for index in listed):
        raise InputError(
            f"trainer.devices lists the GPUs {listed}, but {count} can be used here, numbered "
            "from 0; give a count of processes, or other numbers"
        )
    return torch.device(kind, listed[int(os.environ.get("LOCAL_RANK", 0)) % len(listed)])


def choose_precision(
    settings: TrainerSettings, device: torch.device
) -> Literal["32-true", "bf16-mixed", "16-mixed"]:
    if settings.precision != "auto":
        return settings.precision
    return "bf16-mixed" if has_bfloat16(device) else "32-true"


def announce_hardware(trainer: Trainer, settings: TrainerSettings) -> None:
    """One line on what a run trains on, and a warning if a GPU stands idle."""
    found = hardware(trainer)
    name = found["gpu"] or f"{found['cpu']} with {found['threads']} thread(s)"
    count = f"{found['devices']} x " * (found["devices"] > 1)
    log.info("Training on %s%s, in %s.", count, name, found["precision"])
    if trainer.strategy.root_device.type != "cpu":
        return
    if torch.cuda.is_available() or torch.backends.mps.is_available():
        log.warning("A GPU is there and is not used; pass --trainer.accelerator gpu.")
    elif _has_driver() and settings.accelerator == "auto":
        log.warning("An NVIDIA GPU is there and is not used: %s.", why_no_gpu())


@contextmanager
def explaining_full_gpu() -> Iterator[None]:
    """Say what to do when training runs out of GPU memory. Prediction halves its tile itself."""
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(
            "the GPU's memory has run out; lower data.batch_size and raise "
            "trainer.accumulate_grad_batches to match, or lower data.cube or the network's width, "
            "and pass --overwrite"
        ) from error


class SyncPlainBatchNorm(TorchSyncBatchNorm):
    """Leaves subclasses alone: timm's hold their activation, which torch's conversion drops."""

    def apply(self, model: nn.Module) -> nn.Module:
        if type(model) in (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d):
            return super().apply(model)
        for name, child in model.named_children():
            model.add_module(name, self.apply(child))
        return model


def _has_driver() -> bool:
    return _NVIDIA_DRIVER.is_dir() and any(_NVIDIA_DRIVER.iterdir())


def why_no_gpu() -> str:
    if torch.version.cuda is None:
        return f"torch {torch.__version__} was built without CUDA"
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES hides every GPU"
    if _has_driver():
        return f"torch, built for CUDA {torch.version.cuda}, cannot use this driver or this GPU"
    return "torch finds no GPU"
