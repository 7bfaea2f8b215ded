"""A sweep's variants, each with all that it takes from the sweep."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from neurolight.config.keys import Config, as_text, with_values
from neurolight.config.loading import load_config, override
from neurolight.errors import InputError, suggest
from neurolight.sweeps.spec import Range, Sweep, Variant

log = logging.getLogger(__name__)

_DATA = "data.manifest"


@dataclass(frozen=True)
class Arm:
    """A base config, and the space around it.

    Attributes:
        settings: The fixed values, the command line's included.
        default_data: The simulated benchmark that it runs on, for want of any other data.
    """

    sweep: Sweep
    variant: str | None
    base: Config
    settings: dict[str, Any]
    space: dict[str, list[Any] | Range]
    seeds: list[int]
    default_data: str | None = None

    def varies(self, key: str, chosen: Mapping[str, Any]) -> bool:
        """Whether a key of the space applies, given the values of those before it."""
        conditions = self.sweep.when.get(key, {}).items()
        return all(
            other in chosen and chosen[other] in allowed
            for other, allowed in conditions
            if other in self.space
        )

    def configure(self, values: Mapping[str, Any]) -> Config:
        variant = "" if self.variant is None else f", variant {self.variant!r}"
        return override(self.base, self.layer(values), source=f"{self.sweep.name}{variant}")

    def layer(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """All that a cell of these values lays over the experiment."""
        layer = {**self.settings, **values}
        own = (self.sweep.variants.get(self.variant or "") or Variant()).settings
        # A cell that leaves a part out has no use for what the other cells set in it. What is
        # written beside the null is a mistake, and stays so that it is refused.
        for part in _null_keys(layer) - _null_keys(self.sweep.settings):
            beside = values if part in values else own if part in own else {}
            layer = {k: v for k, v in layer.items() if k in beside or not k.startswith(f"{part}.")}
        # A class must be in place before its arguments are set, so outer keys go first.
        return {key: layer[key] for key in sorted(layer, key=lambda key: key.count("."))}

    def folds_of(self, config: Config) -> range:
        """Every fold of a cross-validation, unless the settings name one."""
        data = config["data"]
        is_fixed = "data.fold" in self.settings
        return range(data["fold"], data["fold"] + 1) if is_fixed else range(data["folds"] or 1)

    def distribution(self, key: str) -> BaseDistribution:
        """A key's values as Optuna holds them. Those of a list are text."""
        values = self.space[key]
        if not isinstance(values, Range):
            return CategoricalDistribution([as_text(value) for value in values])
        if isinstance(values.low, int) and isinstance(values.high, int):
            return IntDistribution(values.low, values.high, log=values.log)
        return FloatDistribution(values.low, values.high, log=values.log)


def list_arms(sweep: Sweep, overrides: Mapping[str, Any]) -> dict[str | None, Arm]:
    """The arms by their variant's name, or one under None."""
    arms = {}
    for name, variant in sweep.variants.items() or [(None, None)]:
        own = variant or Variant()
        space = (sweep.space if own.space is None else own.space) or {}
        folds = {} if sweep.folds is None else {"data.folds": sweep.folds}
        settings = {**folds, **sweep.settings, **own.settings, **overrides}
        if "data.fold" in space:
            raise InputError(f"{sweep.name}: 'data.fold' is varied by the sweep; set 'folds: K'")
        if "seed" in settings | space:
            raise InputError(f"{sweep.name}: 'seed' is set by the sweep; list it under 'seeds'")
        if both := sorted(space.keys() & overrides.keys()):
            raise InputError(f"{sweep.name}: varies {both[0]}, so it cannot be overridden too")
        base = load_config(str(own.experiment or sweep.experiment), trust=sweep._trust)
        seeds = list(dict.fromkeys(own.seeds or sweep.seeds))
        arms[name] = Arm(sweep, name, base, settings, space, seeds)
    _check_conditions(sweep, [arm.space for arm in arms.values()])
    if sweep._is_preset and not any(map(_has_data, arms.values())):
        data = _benchmark_for(arms.values())
        return {
            name: replace(arm, base=with_values(arm.base, {_DATA: data}), default_data=data)
            for name, arm in arms.items()
        }
    return arms


def announce_default_data(arms: Mapping[str | None, Arm]) -> None:
    arm = next(iter(arms.values()))
    if arm.default_data:
        log.info(
            "No data is given, so %s runs on the simulated benchmark %s; --data.manifest names "
            "other data.",
            *(arm.sweep.name, arm.default_data),
        )


def _null_keys(settings: Mapping[str, Any]) -> set[str]:
    return {key for key, value in settings.items() if value is None}


def _has_data(arm: Arm) -> bool:
    return bool(arm.base["data"]["manifest"] or {_DATA, "data"} & {*arm.settings, *arm.space})


def _benchmark_for(arms: Iterable[Arm]) -> str:
    """A baseline that trains nothing keeps the default 3D cube, so one 2D cube decides."""
    for arm in arms:
        cube = arm.settings.get("data.cube")
        config = arm.base if cube is None else override(arm.base, {"data.cube": cube})
        if len(config["data"]["cube"]) == 2:
            return "sim-2d"
    return "sim-3d"


def _check_conditions(sweep: Sweep, spaces: list[dict[str, list[Any] | Range]]) -> None:
    for key, conditions in sweep.when.items():
        holders = [space for space in spaces if key in space]
        if not holders:
            remedy = suggest(key, {known for space in spaces for known in space})
            raise InputError(f"{sweep.name}: 'when' names {key}, which no space has; {remedy}")
        for other, allowed in conditions.items():
            earlier = [s[other] for s in holders if other in list(s)[: list(s).index(key)]]
            choices = [value for values in earlier if isinstance(values, list) for value in values]
            absent = [value for value in allowed if value not in choices]
            # --vary may leave out values that `when` names.
            if absent and not (choices and other in sweep._varied_by_flags):
                raise InputError(
                    f"{sweep.name}: 'when' needs {other} to be {absent[0]!r}; "
                    f"list that value in the space, above {key}"
                )
