"""Read checkpoints, without running any code that they hold."""

from pathlib import Path
from pickle import UnpicklingError
from typing import Any
from zipfile import BadZipFile, ZipFile, is_zipfile

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import nn

from neurolight.errors import InputError
from neurolight.stored import upgrade

HEADER = "neurolight"


def read_checkpoint(path: Path) -> dict[str, Any]:
    """A checkpoint that a run wrote, with its training state. Raises for any other file."""
    checkpoint = _load(path)
    if not isinstance(checkpoint, dict) or HEADER not in checkpoint:
        raise InputError(f"{path}: is not a neurolight checkpoint")
    return checkpoint | {HEADER: upgrade("checkpoint", checkpoint[HEADER], path)}


def header_of(path: Path) -> dict[str, Any] | None:
    """What a run recorded in a file of weights. Another program's has none."""
    saved = _load(path)
    is_ours = isinstance(saved, dict) and HEADER in saved
    return upgrade("checkpoint", saved[HEADER], path) if is_ours else None


def load_weights(module: nn.Module, path: Path) -> None:
    """Load a method's weights from a run's own checkpoint."""
    state = read_checkpoint(path)["state_dict"] if path.suffix == ".ckpt" else read_weights(path)
    try:
        module.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"{path}: does not fit the network that the config describes") from error


def read_weights(path: Path) -> dict[str, torch.Tensor]:
    """From any program's Lightning checkpoint, state dict or safetensors file."""
    saved = _load(path)
    state = saved.get("state_dict", saved) if isinstance(saved, dict) else None
    if not (isinstance(state, dict) and any(isinstance(x, torch.Tensor) for x in state.values())):
        raise InputError(f"{path}: holds no weights; give a checkpoint or a saved state dict")
    return state


def _load(path: Path) -> Any:
    """Tensors and plain values, and nothing that could run code."""
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        # torch does not look at the checksums that it writes.
        if is_zipfile(path) and _has_wrong_checksum(path):
            raise InputError(
                f"{path}: is damaged, as it fails its checksums; copy it again, or train anew "
                "with --overwrite"
            )
        return torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError as error:
        raise InputError(f"{path}: does not exist; run 'neurolight fit' to make it") from error
    except (
        OSError,
        RuntimeError,
        EOFError,
        LookupError,
        ValueError,
        BadZipFile,
        UnpicklingError,
        SafetensorError,
    ) as error:
        raise InputError(f"{path}: is damaged, or holds more than weights") from error


def _has_wrong_checksum(path: Path) -> bool:
    with ZipFile(path) as archive:
        return archive.testzip() is not None
