"""The software and the machine that a result came from."""

import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer

from neurolight import __version__


def versions() -> dict[str, str]:
    packages = ("torch", "lightning", "monai", "numpy", "scikit-image")
    ours = {"neurolight": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in packages}


def git_commit() -> str | None:
    """The commit checked out in the working directory, with `-dirty` if it has been edited."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def hardware(trainer: Trainer) -> dict[str, Any]:
    device = trainer.strategy.root_device
    gpu = "Apple's GPU" if device.type == "mps" else None
    return {
        "cpu": cpu_name(),
        "threads": torch.get_num_threads(),
        "gpu": torch.cuda.get_device_name(device) if device.type == "cuda" else gpu,
        "devices": trainer.world_size,
        "precision": trainer.precision,
    }


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
