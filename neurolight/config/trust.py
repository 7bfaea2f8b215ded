"""A config calls the classes that it names, so one from a run folder is screened first.

That happens on the plain YAML, since the parser would already import what it names.
"""

import inspect
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import monai.metrics
import torch
import torchmetrics

from neurolight.config.keys import PSPNET, WEIGHTS_KEY
from neurolight.config.schema import with_full_paths
from neurolight.errors import InputError

_KNOWN = {
    "torch.optim.": torch.optim.Optimizer,
    "monai.networks.nets.": torch.nn.Module,
    "segmentation_models_pytorch.": torch.nn.Module,
    "torchmetrics.classification.": torchmetrics.Metric,
    "torchmetrics.segmentation.": torchmetrics.Metric,
    "monai.metrics.": monai.metrics.Metric,
}
_FREE_TEXT = (
    *("name", "start_from", "data.manifest", "data.cache", "wandb.project", "wandb.entity"),
    "model.init_args.folder",
)
_WORD = re.compile(r"[\w.+-]*|\d+(:\d\d){3}")


def check_trusted(layer: dict[str, Any], path: Path, *, trusted: Collection[str] = ()) -> None:
    """Raise unless all that `layer` can make the parser import or call is known.

    Args:
        trusted: Texts that the user's own config has too.
    """
    is_pspnet = PSPNET in texts_of(layer)
    for key, text in _texts(layer, "", path):
        is_free = key in _FREE_TEXT or (key == WEIGHTS_KEY and is_pspnet and not is_import(text))
        if not (is_free or text in trusted or _is_harmless(text)):
            _refuse(path, f"{key} is {text[:80]!r}")


def texts_of(config: dict[str, Any]) -> set[str]:
    return {text for _, text in _texts(config, "", None)}


def _texts(node: Any, key: str, path: Path | None) -> Iterator[tuple[str, str]]:
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, list):
        for child in node:
            yield from _texts(child, key, path)
    elif isinstance(node, dict):
        for name, child in node.items():
            # A resolved config has no dotted keys, and reads no other file.
            if path and (not str(name).isidentifier() or name == "extends"):
                _refuse(path, f"it has the key {name!r}")
            yield from _texts(child, f"{key}.{name}".lstrip("."), path)


def _is_harmless(text: str) -> bool:
    """The parser reads more from a text than a word: YAML, a file's name, a class's path."""
    if not _WORD.fullmatch(text) or os.path.isfile(text):  # noqa: PTH113 - never raises.
        return False
    if not is_import(text) or with_full_paths(text.rpartition(".")[2]) == text:
        return True
    for prefix, base in _KNOWN.items():
        if text.startswith(prefix) and "._" not in text:
            try:
                found = resolve_name(text)
            except (ImportError, AttributeError):
                return False
            is_theirs = inspect.isclass(found) and f"{found.__module__}.".startswith(prefix)
            return is_theirs and issubclass(found, base)
    return False


def is_import(text: str) -> bool:
    return "." in text and all(part.isidentifier() for part in text.split("."))


def _refuse(path: Path, what: str) -> None:
    raise InputError(
        f"{path}: {what}, which could run code from outside neurolight and its dependencies; "
        "if you trust this run, pass --trust-config"
    )
