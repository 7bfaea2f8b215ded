"""The scores of a table's rows as arrays. Each score is compared when it is first asked for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress
from typing import Literal, get_args

import numpy as np

from neurolight.arrays import Floats
from neurolight.reports.statistics.comparison import Comparison
from neurolight.reports.statistics.estimates import Difference, Estimate
from neurolight.reports.statistics.noise import (
    Origin,
    Sample,
    agreement_without,
    means_without,
)
from neurolight.reports.statistics.pooling import SPLITS, Repeat, RowRuns, Split
from neurolight.scores import UNFUSED, Score, describe_score

Interval = Literal["volumes", "seeds"]
INTERVALS: tuple[Interval, ...] = get_args(Interval)
_AGREEMENTS = {
    f"{name}{kind}_r2": measure
    for name, measure in (("length", "length"), ("branch", "branch_points"))
    for kind in ("", "_pearson")
}
"""The scores that are pooled across volumes, each with the measurement that it is of."""


def compare(
    score: Score,
    seeds: Sequence[tuple[int, ...]],
    origins: Sequence[Origin],
    scores: Floats,
    values: Floats,
    groups: Sequence[object],
    *,
    gold: Floats | None = None,
    interval: Interval = "volumes",
) -> Comparison:
    """Compare rows by one score.

    Args:
        seeds: Of each row.
        scores: Of each repeat, row after row.
        values: (repeat, volume), NaN where a volume lacks the score. For an agreement they are
            the traced trees' measurements, and `gold` holds those of the ground truth.
        groups: Of each volume.
    """
    number = {group: at for at, group in enumerate(dict.fromkeys(groups))}
    numbers = np.array([number[group] for group in groups], int)
    known, weights = ~np.isnan(values), np.ones(len(groups))
    if not groups:
        left_out = values
    elif gold is not None:
        left_out = agreement_without(values, gold, numbers, pearson="pearson" in score.key)
        # A few large trees decide an R², so its volumes are worth fewer than their number.
        weights = (np.nanmean(gold, 0) - np.nanmean(gold)) ** 2
    else:
        scale = known.sum(1, keepdims=True) if score.pooling == "sum" else 1
        left_out = means_without(values, numbers) * scale
    sizes, group_weights = np.bincount(numbers), np.bincount(numbers, weights).astype(float)
    sample = Sample(seeds, origins, scores, left_out, sizes, group_weights)
    with np.errstate(invalid="ignore"):
        by_volume = sample.mean(np.nan_to_num(values)) / sample.mean(known.astype(float))
    over_volumes = (sample.mean(known.any(1).astype(float)) == 1) & (interval == "volumes")
    return Comparison(score, sample, by_volume if gold is None else by_volume[:, :0], over_volumes)


@dataclass(frozen=True)
class Evidence:
    """The rows of one protocol, by their recipes.

    Attributes:
        metric: The score that the user asked to rank by.
        margin: Takes the place of that score's own.
    """

    pools: Mapping[str, RowRuns]
    interval: Interval = "volumes"
    metric: str = ""
    margin: float | None = None
    _compared: dict[tuple[str, Split], tuple[Comparison, dict[str, int]]] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    def describe(self, key: str) -> Score:
        score = describe_score(key, self._own_scores)
        is_set = key == self.metric and self.margin is not None
        return replace(score, margin=self.margin) if is_set else score

    def keys(self, recipe: str, split: Split) -> list[str]:
        """The scores that a row has. It is given the unfused ones that the table shows."""
        repeats = self.pools[recipe].repeats
        keys = dict.fromkeys(key for repeat in repeats for key in repeat.scores[split])
        return [*keys, *(k for k in self._unfused if k not in keys and self.has(recipe, k, split))]

    def has(self, recipe: str, key: str, split: Split) -> bool:
        return any(repeat.score(key, split) is not None for repeat in self.pools[recipe].repeats)

    def comparison(self, key: str, split: Split) -> tuple[Comparison, dict[str, int]]:
        """That of the rows which have the score, and their positions in it."""
        if (key, split) not in self._compared:
            self._compared[key, split] = self._compare(key, split)
        return self._compared[key, split]

    def difference(self, recipe: str, other: str, key: str, split: Split) -> Difference:
        comparison, at = self.comparison(key, split)
        return comparison.difference(at[recipe], at[other])

    @cached_property
    def _own_scores(self) -> list[Score]:
        results = (run.result for pool in self.pools.values() for run in pool.runs)
        return list(dict.fromkeys(score for result in results for score in result.own_scores))

    @cached_property
    def _unfused(self) -> list[str]:
        fused = (r for pool in self.pools.values() for r in pool.repeats if r.fused)
        keys = (key for repeat in fused for split in SPLITS for key in repeat.scores[split])
        return [key for key in dict.fromkeys([*keys, self.metric]) if key.endswith(UNFUSED)]

    @cached_property
    def _volumes(self) -> dict[Split, "_VolumeTable"]:
        repeats = [repeat for pool in self.pools.values() for repeat in pool.repeats]
        return {split: _VolumeTable(repeats, split) for split in SPLITS}

    def _compare(self, key: str, split: Split) -> tuple[Comparison, dict[str, int]]:
        seeds: dict[str, list[int]] = defaultdict(list)
        scores = []
        for recipe, pool in self.pools.items():
            for repeat in pool.repeats:
                scores.append(found := repeat.score(key, split))
                if found is not None:
                    seeds[recipe].append(repeat.seed)
        scored = np.array([found is not None for found in scores])

        score, table = self.describe(key), self._volumes[split]
        measure = _AGREEMENTS.get(key, key)
        values = table.values(measure)[scored]
        gold = table.values(f"gold_{measure}")[scored] if key in _AGREEMENTS else None
        kept = ~np.isnan(values if gold is None else gold).all(0)
        comparison = compare(
            score,
            [tuple(found) for found in seeds.values()],
            [self.pools[recipe].origin for recipe in seeds],
            np.array(scores, float)[scored],
            values[:, kept],
            [self.groups.get(name, (name,)) for name in compress(table.ids, kept)],
            gold=None if gold is None else gold[:, kept],
            interval=self.interval,
        )
        return comparison, {recipe: at for at, recipe in enumerate(seeds)}

    @cached_property
    def groups(self) -> dict[str, str]:
        """The group of each volume that any run puts in one."""
        results = (run.result for pool in self.pools.values() for run in pool.runs)
        return {v.id: v.group for result in results for v in result.volumes if v.group}


class Scores(Mapping[str, Estimate]):
    """A row's estimates on one split, by key."""

    def __init__(self, evidence: Evidence, recipe: str, split: Split) -> None:
        self._evidence, self._recipe, self._split = evidence, recipe, split

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._evidence.has(self._recipe, key, self._split)

    def __getitem__(self, key: str) -> Estimate:
        if key not in self:
            raise KeyError(key)
        comparison, at = self._evidence.comparison(key, self._split)
        return comparison.estimates[at[self._recipe]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._evidence.keys(self._recipe, self._split))

    def __len__(self) -> int:
        return len(self._evidence.keys(self._recipe, self._split))

    def __repr__(self) -> str:
        return repr(dict(self))


class _VolumeTable:
    """All the volumes' scores on one split, gathered in a single pass."""

    def __init__(self, repeats: Sequence[Repeat], split: Split) -> None:
        self._repeats, self._split = repeats, split
        volumes = [volume for repeat in repeats for volume in repeat.volumes[split]]
        self.ids = sorted({volume.id for volume in volumes})
        blank = dict.fromkeys(set[str]().union(*(volume.scores for volume in volumes)), np.nan)
        flat = chain.from_iterable((blank | volume.scores).values() for volume in volumes)
        self._columns = {key: at for at, key in enumerate(blank)}
        # The last column stays NaN, for a score that no volume has.
        self._table = np.full((len(repeats), len(self.ids), len(blank) + 1), np.nan)
        owners = [at for at, repeat in enumerate(repeats) for _ in repeat.volumes[split]]
        place = {name: at for at, name in enumerate(self.ids)}
        found = np.fromiter(flat, float).reshape(len(volumes), len(blank))
        self._table[owners, [place[volume.id] for volume in volumes], :-1] = found

    def values(self, key: str) -> Floats:
        """(repeat, volume), NaN where a volume lacks the score."""
        columns = [self._columns.get(r.stored_key(key, self._split), -1) for r in self._repeats]
        return self._table[np.arange(len(columns)), :, columns]
