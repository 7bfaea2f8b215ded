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

ADDED: dict[str, Any] = {
    "cpu_tuning": True,
    "overlays": None,
    "data.transforms": [],
    "data.label_values": None,
    "data.ignore_values": None,
    "data.max_train_volumes": None,
    "data.max_label_share": 1.0,
    "data.folds": None,
    "data.fold": 0,
    "data.simulated": False,
    "data.preprocessing.normalisation": "mean_variance",
    "data.preprocessing.spacing": None,
    "data.preprocessing.channels": None,
    "data.preprocessing.steps": [],
    "evaluation.metrics": [],
    "evaluation.threshold_search": "after_training",
}
"""The keys that the first release lacked, each with the value that behaves as it did.

A stored config without such a key has that value, and that value does not change a recipe.
"""

NEW_DEFAULTS = (
    "evaluation.threshold_search",
    "data.preprocessing.normalisation",
    "data.preprocessing.spacing",
)
"""Those of them whose default is another value. A run or sweep that goes on keeps the old one."""

_ADDED_ARGUMENTS = {
    "model.fade_share": 0.0,
    "model.tube_radius": None,
    "model.schedule_interval": None,
}
"""Likewise, but only some classes have them. Their defaults behave as the first release did."""

_FIRST_FILTER = {"scale", "alpha", "beta", "min_length"}
"""The arguments that `HessianFilter` had in the first release, by which it is recognised."""


def flatten(config: Config) -> dict[str, Any]:
    """The values by the dotted keys that overrides use."""
    return dict(_leaves(config, ""))


def essentials(config: Config) -> dict[str, Any]:
    """The flat settings that can change a result."""
    settings = flatten(config)
    old = ADDED | _ADDED_ARGUMENTS | {k: False for k in settings if is_faint_switch(k, settings)}
    return {
        key: value
        for key, value in settings.items()
        if not key.startswith(INCIDENTAL) and (key not in old or value != old[key])
    }


def is_faint_switch(key: str, settings: Mapping[str, Any]) -> bool:
    """Whether this is a `HessianFilter`'s `faint`, which the first release lacked, at any depth."""
    holder, _, name = key.rpartition(".")
    return name == "faint" and all(f"{holder}.{other}" in settings for other in _FIRST_FILTER)


def with_added_keys(config: Config) -> Config:
    """A stored config, with the old value of each key that its release lacked."""
    present = flatten(config)
    config = with_values(config, {key: old for key, old in ADDED.items() if key not in present})
    return _with_old_filters(config)


def _with_old_filters(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if node.keys() == _FIRST_FILTER:
        return node | {"faint": False}
    return {name: _with_old_filters(child) for name, child in node.items()}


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
