"""A resolved config as flat, dotted keys. This needs no torch."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

Config: TypeAlias = dict[str, Any]

PSPNET = "neurolight.networks.PSPNet"
WEIGHTS_KEY = "model.init_args.network.init_args.weights"
"""Under a PSPNet, it may be the path of a file."""

INCIDENTAL = (
    "wandb.",
    "start_from",
    "cpu_tuning",
    "overlays",
    "model.compile",
    "data.manifest",
    "data.cache",
    "data.num_workers",
    "data.check_labels",
    "evaluation.metrics",
    *(
        f"trainer.{name}"
        for name in ("accelerator", "benchmark", "deterministic", "inference_mode")
    ),
    *(f"trainer.{name}" for name in ("logger", "log_every_n_steps", "profiler", "detect_anomaly")),
    *("trainer.enable_", "trainer.num_sanity_val_steps", "trainer.use_distributed_sampler"),
)
"""The keys that are no part of a recipe.

What a path leads to is hashed by its content. Hardware and kernels change a result only through
rounding.
"""


def flatten(config: Config) -> dict[str, Any]:
    """The values by the dotted keys that overrides use."""
    return dict(_leaves(config, ""))


def essentials(config: Config) -> dict[str, Any]:
    """The flat settings that can change a result."""
    return {key: x for key, x in flatten(config).items() if not key.startswith(INCIDENTAL)}


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy with some dotted keys set, none of them under a class. Nothing is checked."""
    changed = dict(config)
    for key, value in values.items():
        section, _, name = key.partition(".")
        if not name:
            changed[section] = value
        elif isinstance(settings := changed.get(section, {}), dict):
            changed[section] = with_values(settings, {name: value})
    return changed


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
