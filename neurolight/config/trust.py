"""A config calls the classes that it names, so one that a run stored is checked first.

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
from neurolight.data.labels.mask_values import Values
from neurolight.errors import InputError

_KNOWN = {
    "torch.optim.lr_scheduler.": torch.optim.lr_scheduler.LRScheduler,
    "lightning.pytorch.cli.": torch.optim.lr_scheduler.LRScheduler,
    "monai.optimizers.": torch.optim.lr_scheduler.LRScheduler,
    "torch.optim.": torch.optim.Optimizer,
    "torch.nn.": torch.nn.Module,
    "monai.losses.": torch.nn.Module,
    "monai.networks.nets.": torch.nn.Module,
    "segmentation_models_pytorch.": torch.nn.Module,
    "torchmetrics.classification.": torchmetrics.Metric,
    "torchmetrics.segmentation.": torchmetrics.Metric,
    "monai.metrics.": monai.metrics.Metric,
}
_PURE_TRANSFORMS = tuple(
    f"monai.transforms.{part}"
    for part in ("spatial.", "intensity.", "croppad.", "smooth_field.", "compose")
)
"""The modules of MONAI whose transforms touch no file."""

_FREE_TEXT = (
    *("name", "start_from", "data.manifest", "data.cache", "wandb.project", "wandb.entity"),
    "model.init_args.folder",
)
_WORD = re.compile(r"[\w.+-]*|(train|val)/\w+|\d+(:\d\d){3}")


def check_trusted(layer: dict[str, Any], path: Path, *, trusted: Collection[str] = ()) -> None:
    """Raise unless all that `layer` can make the parser import or call is known.

    Args:
        trusted: Texts that the user's own config has too.
    """
    is_pspnet = PSPNET in texts_of(layer)
    for key, text in _texts(layer, "", path):
        is_free = key in _FREE_TEXT or (key == WEIGHTS_KEY and is_pspnet and not is_import(text))
        if not (is_free or _lists_values(key, text) or text in trusted or _is_harmless(text)):
            raise UntrustedError(path, f"{key} is {text[:80]!r}")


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
                raise UntrustedError(path, f"it has the key {name!r}")
            yield from _texts(child, f"{key}.{name}".lstrip("."), path)


def _lists_values(key: str, text: str) -> bool:
    """Whether it is a choice among a mask's values, such as "0,4", under a key that takes one."""
    try:
        return key in ("data.label_values", "data.ignore_values") and bool(Values.parse(text, key))
    except InputError:
        return False


def _is_harmless(text: str) -> bool:
    """The parser reads more from a text than a word: YAML, a file's name, a class's path."""
    if not _WORD.fullmatch(text) or os.path.isfile(text):  # noqa: PTH113 - never raises.
        return False
    if not is_import(text) or with_full_paths(text.rpartition(".")[2]) == text:
        return True
    if re.fullmatch(r"(numpy|torch)\.(u?int|float)\d+", text):
        return True
    if text.startswith("monai.transforms.") and "._" not in text:
        return getattr(_found(text), "__module__", "").startswith(_PURE_TRANSFORMS)
    for prefix, base in _KNOWN.items():
        if text.startswith(prefix) and "._" not in text:
            found = _found(text)
            return bool(
                found and f"{found.__module__}.".startswith(prefix) and issubclass(found, base)
            )
    return False


def _found(path: str) -> type | None:
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError):
        return None
    return found if inspect.isclass(found) else None


def is_import(text: str) -> bool:
    return "." in text and all(part.isidentifier() for part in text.split("."))


class UntrustedError(InputError):
    """A stored config names something that is not known to be harmless."""

    def __init__(self, path: Path, what: str) -> None:
        super().__init__(path, what)
        self.finding = f"{path}: {what}"

    def __str__(self) -> str:
        return (
            f"{self.finding}, which could run code from outside neurolight and its dependencies; "
            "if you trust this run, pass --trust-config"
        )
