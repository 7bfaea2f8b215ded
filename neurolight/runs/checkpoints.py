"""Read checkpoints, without running any code that they hold."""

from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import nn

from neurolight.errors import InputError

FORMAT = 1
HEADER = "neurolight"


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Load tensors and plain values, and nothing that could run code."""
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError as error:
        raise InputError(f"{path}: does not exist; run 'neurolight fit' to make it") from error
    except (OSError, RuntimeError, EOFError, KeyError, UnpicklingError) as error:
        raise InputError(f"{path}: is damaged, or holds more than weights") from error
    if not isinstance(checkpoint, dict) or HEADER not in checkpoint:
        raise InputError(f"{path}: is not a neurolight checkpoint")
    if (version := checkpoint[HEADER]["format"]) > FORMAT:
        raise InputError(f"{path}: has the newer format {version}; upgrade neurolight to read it")
    return checkpoint


def train_data_of(checkpoint: dict[str, Any]) -> str:
    return str(checkpoint[HEADER]["train_data"])


def code_in(checkpoint: dict[str, Any]) -> dict[str, str]:
    return dict(checkpoint[HEADER].get("code", {}))


def load_weights(module: nn.Module, path: Path, *, part: str = "") -> None:
    """Load a method's weights, or with a `part` such as "network." those of that part alone."""
    state = _read_weights(path)
    try:
        module.load_state_dict(
            {key.removeprefix(part): value for key, value in state.items() if key.startswith(part)}
        )
    except RuntimeError as error:
        raise InputError(f"{path}: does not fit the network that the config describes") from error


def _read_weights(path: Path) -> dict[str, torch.Tensor]:
    if path.suffix != ".safetensors":
        return dict(read_checkpoint(path)["state_dict"])
    try:
        return load_file(path)
    except (OSError, SafetensorError) as error:
        raise InputError(f"{path}: is damaged ({error})") from error
