"""The cells of a sweep: one run for each combination of its values, each seed and each fold."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from neurolight.config.keys import Config, as_text, essentials, with_values
from neurolight.digests import digest, file_name
from neurolight.errors import InputError
from neurolight.runs.result import SweepCell
from neurolight.sweeps.arms import Arm, list_arms
from neurolight.sweeps.spec import MOST_RUNS, Range, Sweep


@dataclass(frozen=True)
class Cell:
    """One run of a sweep.

    Attributes:
        point: In a search, the number of the point that was drawn.
        given: What the sweep and the command have laid over the experiment.
    """

    place: SweepCell
    config: Config
    point: int | None = None
    given: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Its folder below the sweep's `runs`. It does not change when the sweep grows."""
        if self.point is not None:
            return point_name(self.point, self.config["seed"])
        values = self.place.values
        words = [f"{key.rpartition('.')[2]}={as_text(values[key])}" for key in values]
        label = ",".join(filter(None, [self.place.variant, *words])) or self.config["name"]
        fold = f"-fold-{self.config['data']['fold']}" if self.config["data"].get("folds") else ""
        return f"{file_name(label)}/seed-{self.config['seed']}{fold}"

    def with_seed(self, seed: int) -> "Cell":
        return replace(self, config=self.config | {"seed": seed})

    def with_fold(self, fold: int) -> "Cell":
        return replace(self, config=with_values(self.config, {"data.fold": fold}))


def point_name(point: int, seed: int) -> str:
    return f"trial-{point:03}/seed-{seed}"


def make_cell(arm: Arm, values: Mapping[str, Any], point: int | None = None) -> Cell:
    place = SweepCell(name=arm.sweep.name, variant=arm.variant, values=dict(values))
    cell = Cell(place, arm.configure(values), point, arm.layer(values))
    return cell.with_seed(arm.sweep.seeds[0])


def list_cells(sweep: Sweep, overrides: Mapping[str, Any] | None = None) -> list[Cell]:
    """Resolve each cell's config. All cells of one seed come before those of the next.

    A search draws its cells as it goes. For one, these are the cells that it is checked on:
    together they hold each listed value, and both ends of each range.

    Args:
        overrides: Config values for every cell, such as `data.manifest`.
    """
    arms = list_arms(sweep, overrides or {}).values()
    if sweep.trials:
        lists = (v for arm in arms for v in arm.space.values() if not isinstance(v, Range))
        if (listed := sum(map(len, lists))) > MOST_RUNS:
            raise InputError(
                f"{sweep.name}: its space lists {listed:,} values, and a search may have "
                f"{MOST_RUNS:,}; give numbers as ranges"
            )
        extremes = [(arm, make_cell(arm, values)) for arm in arms for values in _extremes(arm)]
        if any(arm.folds_of(cell.config)[1:] for arm, cell in extremes):
            raise InputError(
                f"{sweep.name}: a search cannot have folds, as it would choose on volumes that "
                "other folds test; search on one split, then cross-validate a grid"
            )
        return [cell for _, cell in extremes]
    grid = _grid(sweep, arms)
    _refuse_duplicates(sweep, [cell for _, cell in grid])
    seeds = dict.fromkeys(seed for arm in arms for seed in arm.seeds)
    return [
        cell.with_seed(seed).with_fold(fold)
        for seed in seeds
        for arm, cell in grid
        if seed in arm.seeds
        for fold in arm.folds_of(cell.config)
    ]


def _grid(sweep: Sweep, arms: Collection[Arm]) -> list[tuple[Arm, Cell]]:
    """The runs are counted first. Only one config is resolved for that, unless folds vary."""
    spaces, runs = [], 0
    for arm in arms:
        spaces.append((arm, points := _combinations(arm)))
        folds: dict[str, int] = {}
        for point in points:
            setting = as_text([point.get("data.folds"), point.get("data")])
            if setting not in folds:
                folds[setting] = len(arm.folds_of(arm.configure(point))[: MOST_RUNS + 1])
            runs += len(arm.seeds) * folds[setting]
            if runs > MOST_RUNS:
                raise _too_large(sweep, arms)
    return [(arm, make_cell(arm, values)) for arm, points in spaces for values in points]


def _too_large(sweep: Sweep, arms: Collection[Arm]) -> InputError:
    lists = ([v for v in arm.space.values() if not isinstance(v, Range)] for arm in arms)
    cells = min(sum(math.prod(map(len, values)) for values in lists), 10**18)
    size = f"{'up to ' * bool(sweep.when)}{cells:,}{' or more' * (cells == 10**18)}"
    return InputError(
        f"{sweep.name}: a grid may have {MOST_RUNS:,} runs, and this has more ({size} "
        f"combinations, times its seeds and folds); list fewer, or set 'trials' to "
        "search it"
    )


def _combinations(arm: Arm) -> list[dict[str, Any]]:
    """All of them, or else one more than a grid may have."""
    points: list[dict[str, Any]] = [{}]
    for key, values in arm.space.items():
        if isinstance(values, Range):
            raise InputError(
                f"{arm.sweep.name}: {key} is a range, which a grid cannot cover; "
                "list its values, or set 'trials' to search"
            )
        choices = [{key: value} for value in values]
        longer = (
            point | choice
            for point in points
            for choice in (choices if arm.varies(key, point) else [{}])
        )
        points = list(islice(longer, MOST_RUNS + 1))
    return points


def _extremes(arm: Arm) -> list[dict[str, Any]]:
    ends = {key: [v.low, v.high] if isinstance(v, Range) else v for key, v in arm.space.items()}

    def point_with(wanted: dict[str, Any]) -> dict[str, Any]:
        for key in reversed(ends):
            for other, allowed in arm.sweep.when.get(key, {}).items() if key in wanted else ():
                listed = [value for value in allowed if value in ends.get(other, ())]
                if listed:
                    wanted.setdefault(other, listed[0])
        point: dict[str, Any] = {}
        for key, values in ends.items():
            if arm.varies(key, point):
                point[key] = wanted.get(key, values[0])
        return point

    points = [point_with({key: value}) for key, values in ends.items() for value in values]
    return list({as_text(point): point for point in points}.values()) or [{}]


def _refuse_duplicates(sweep: Sweep, cells: list[Cell]) -> None:
    first: dict[str, Cell] = {}
    for cell in cells:
        sources = [str(cell.config["data"]["manifest"]), str(cell.config["start_from"])]
        twin = first.setdefault(digest(essentials(cell.config), sources), cell)
        if twin is not cell:
            names = " and ".join(c.name.partition("/")[0] for c in (twin, cell))
            raise InputError(f"{sweep.name}: {names} are the same experiment; remove one of them")
