"""A resolved config as flat, dotted keys. This needs no torch."""

import json
from collections.abc import Iterator
from typing import Any, TypeAlias

Config: TypeAlias = dict[str, Any]

PSPNET = "neurolight.networks.PSPNet"
WEIGHTS_KEY = "model.init_args.network.init_args.weights"
"""Under a PSPNet, it may be the path of a file."""

INCIDENTAL = (
    "wandb.",
    "start_from",
    "data.manifest",
    "data.cache",
    "data.num_workers",
    "trainer.accelerator",
    "trainer.enable_progress_bar",
    "trainer.log_every_n_steps",
)
"""The keys that are no part of a recipe.

What a path leads to is hashed by its content. Hardware changes a result only through rounding.
"""


def flatten(config: Config) -> dict[str, Any]:
    """The values by the dotted keys that overrides use."""
    return dict(_leaves(config, ""))


def essentials(config: Config) -> dict[str, Any]:
    """The flat settings that can change a result."""
    return {key: v for key, v in flatten(config).items() if not key.startswith(INCIDENTAL)}


def as_text(value: Any) -> str:
    """A setting's value as it stands in the name of a cell or a row."""
    return str(value) if type(value) in (str, int, float) else _as_json(value)


_as_json = json.JSONEncoder(ensure_ascii=False, sort_keys=True, separators=(",", ":")).encode


def _leaves(node: Any, key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(node, dict):
        yield key, node
        return
    for name, child in node.items():
        hidden = name in ("class_path", "init_args")
        yield from _leaves(child, key if hidden else f"{key}.{name}".lstrip("."))
