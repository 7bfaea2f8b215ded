"""The cells of a grid: every combination of a sweep's values, for each seed."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.runs.config import load_config, override
from neurolight.runs.keys import Config, essentials
from neurolight.runs.result import SweepCell
from neurolight.sweeps.spec import Sweep, Variant

_LONGEST_NAME = 100


@dataclass(frozen=True)
class Cell:
    """One run of a sweep."""

    place: SweepCell
    config: Config

    @property
    def name(self) -> str:
        """Its folder below the sweep's `runs`. It does not change when the sweep grows."""
        values = self.place.values
        words = [f"{key.rpartition('.')[2]}={as_text(values[key])}" for key in values]
        label = ",".join(filter(None, [self.place.variant, *words])) or self.config["name"]
        safe = re.sub(r"[^\w=,.+-]+|^\.", "_", label)[:_LONGEST_NAME]
        folder = safe if safe == label else f"{safe}-{digest(label)[:6]}"
        return f"{folder}/seed-{self.config['seed']}"


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def list_cells(sweep: Sweep, overrides: Mapping[str, Any] | None = None) -> list[Cell]:
    """Resolve each cell's config. All cells of one seed come before those of the next.

    Args:
        overrides: Config values for every cell, such as `data.manifest`.
    """
    overrides = dict(overrides or {})
    combinations = list(_combinations(sweep, overrides))
    _refuse_twins(sweep, combinations)
    return [
        Cell(cell.place, cell.config | {"seed": seed})
        for seed in dict.fromkeys(sweep.seeds)
        for cell in combinations
    ]


def _combinations(sweep: Sweep, overrides: dict[str, Any]) -> Iterator[Cell]:
    for name, variant in sweep.variants.items() or [(None, None)]:
        arm = variant or Variant()
        space = (sweep.space if arm.space is None else arm.space) or {}
        settings = sweep.settings | arm.settings
        if "seed" in settings | space | overrides:
            raise InputError(f"{sweep.name}: 'seed' is set by the sweep; list it under 'seeds'")
        if both := sorted(space.keys() & overrides.keys()):
            raise InputError(f"{sweep.name}: varies {both[0]}, so it cannot be overridden too")
        base = load_config(str(arm.experiment or sweep.experiment))
        for choice in product(*space.values()):
            values = dict(zip(space, choice, strict=True))
            # A class must be in place before its arguments are set, so outer keys go first.
            layer = settings | values | overrides
            layer = {key: layer[key] for key in sorted(layer, key=lambda key: key.count("."))}
            config = override(base, layer, source=sweep.name)
            yield Cell(SweepCell(name=sweep.name, variant=name, values=values), config)


def _refuse_twins(sweep: Sweep, cells: list[Cell]) -> None:
    first: dict[str, Cell] = {}
    for cell in cells:
        twin = first.setdefault(digest(essentials(cell.config)), cell)
        if twin is not cell:
            names = " and ".join(c.name.partition("/")[0] for c in (twin, cell))
            raise InputError(f"{sweep.name}: {names} are the same experiment; remove one of them")
