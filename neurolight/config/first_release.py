"""A run or sweep that the first release began goes on with its defaults and presets."""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from pkgutil import resolve_name
from typing import Any

from neurolight.config.keys import ADDED, NEW_DEFAULTS, Config, flatten, is_faint_switch
from neurolight.config.loading import load_config, override
from neurolight.config.schema import arguments
from neurolight.morphology import ArborTracer, PathTracer

_OLD_TRACER, _NEW_TRACER = "neurolight.morphology.PathTracer", "neurolight.morphology.ArborTracer"

_BALANCED: dict[str, Any] = {"model.loss.foreground_weight": "balanced"}
_PRESETS: dict[str, dict[str, Any]] = {
    "best-2d": {"model.threshold": 0.7},
    "best-3d": {
        "model.loss.base": None,
        "model.loss.weight": 0.2,
        "model.threshold": 0.3,
        "data.augmentation.gain": 0.7,
        "data.augmentation.offset": 0.5,
        "data.augmentation.noise": 0.7,
        "data.augmentation.blur": 1,
        "data.augmentation.zoom": 0.3,
        "data.steps_per_epoch": 600,
    },
    "ddeep3m": _BALANCED,
    "ddeep3m-plus": _BALANCED
    | {"model.fade_share": 0.0, "model.tube_radius": None, "model.refine.floor": 0.0},
    "ddeep3m-plus-paper": {"model.refine.beta": 0.8, "model.threshold": None},
    "pspnet-paper": {"model.network.depth": 3, "model.network.output_stride": 2},
    "voxresnet": _BALANCED | {"model.image_weight": 0.7},
    "neurite-mining": _BALANCED
    | {
        "model.fade_share": 0.0,
        "model.image_weight": 0.7,
        "model.start.radius": 2.0,
        "model.refine.radius": 2.0,
        "model.refine.min_voxels": 200,
        "model.refine.floor": 0.25,
    },
}
"""What the first release had in the presets that have changed since, beyond `NEW_DEFAULTS`."""

INHERITED = {
    "model.optimizer.lr": 0.001,
    "model.optimizer.eps": 1e-8,
    "model.optimizer.weight_decay": 0.01,
    "model.schedule.warmup": 0.05,
}
"""What any optimiser and schedule took from the default ones, in place of their own defaults."""


def is_first_release(settings: Mapping[str, Any]) -> bool:
    """Whether these flat settings hold none of the defaults that came later."""
    return not _old_defaults(settings)


def as_first_release(config: Config, *, given: Collection[str] = ()) -> Config:
    """The config that the same preset and overrides gave in the first release.

    Args:
        given: Keys that the user has set, which stay as they are.
    """
    config = _overridden(config, _old_preset(config) | _inherited(flatten(config)), given)
    return _overridden(config, _old_defaults(flatten(config), given), given)


def _overridden(config: Config, layer: dict[str, Any], given: Collection[str]) -> Config:
    layer = {key: value for key, value in layer.items() if key not in given}
    return override(config, layer) if layer else config


def _old_defaults(settings: Mapping[str, Any], given: Collection[str] = ()) -> dict[str, Any]:
    old = {key: ADDED[key] for key in NEW_DEFAULTS if settings.get(key, ADDED[key]) != ADDED[key]}
    for key, value in settings.items():
        if value == _NEW_TRACER:
            asked = {name: settings[f"{key}.{name}"] for name in asdict(PathTracer())}
            sizes = {
                name: size
                for name, size in asked.items()
                if size is not None
                and (f"{key}.{name}" in given or size != getattr(ArborTracer, name))
            }
            old[key] = {"class_path": _OLD_TRACER, "init_args": sizes}
        elif value and is_faint_switch(key, settings):
            old[key] = False
    return old


def _inherited(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The old values of those keys that are at their class's own default."""

    def is_default(key: str) -> bool:
        holder, _, name = key.rpartition(".")
        argument = arguments(resolve_name(settings[holder])).get(name)
        return argument is not None and argument.default == settings[key]

    return {key: old for key, old in INHERITED.items() if key in settings and is_default(key)}


def _old_preset(config: Config) -> dict[str, Any]:
    """The preset's old values, of the keys in which the config does not depart from today's."""
    if not (old := _PRESETS.get(config["name"])):
        return {}
    preset, asked = flatten(load_config(config["name"])), flatten(config)
    changed = [key for key in preset | asked if preset.get(key) != asked.get(key)]
    return {
        key: value
        for key, value in old.items()
        if key in asked and not any(f"{other}.".startswith(f"{key}.") for other in changed)
    }
