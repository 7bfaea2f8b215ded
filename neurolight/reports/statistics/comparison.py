"""The intervals and verdicts of one score, which hold for all the rows of a table together."""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from neurolight.arrays import Floats
from neurolight.reports.statistics.estimates import Difference, Estimate, Verdict
from neurolight.reports.statistics.noise import (
    ROUNDING,
    Index,
    Noise,
    Sample,
    seed_noise,
    volume_noise,
)
from neurolight.reports.text import count
from neurolight.scores import Score

RISK = 0.05
"""The share of tables that may show any false verdict."""

_FEWEST_SEEDS = 3
_SEEDS = np.array([1, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_GROUPS = np.array(
    [3, 4, 5, 6, 8, *np.outer([1, 10, 100], [10, 12, 15, 20, 25, 30, 40, 60, 80]).flat]
)
_POWER = 0.84  # The normal quantile for a power of 80%.
_MOST_FREEDOM = 200
_BLOCK = 20


class _Needs(NamedTuple):
    seeds: int | None = None
    volumes: int | None = None
    advice: str | None = None


class Comparison:
    """Estimates and pairwise verdicts of one score. A row is named by its position in `sample`.

    Args:
        by_volume: Each row's mean over its seeds, (row, volume), NaN where it has no score.
        over_volumes: For each row, whether its intervals are to cover volumes as well as seeds.
    """

    def __init__(
        self, score: Score, sample: Sample, by_volume: Floats, over_volumes: NDArray[np.bool_]
    ) -> None:
        self.score, self.sample = score, sample
        self.by_volume, self.over_volumes = by_volume, over_volumes
        self.means = sample.mean(sample.scores)
        self._rows = np.arange(len(self.means))
        self._sign = -1 if score.lower_is_better else 1

    @cached_property
    def estimates(self) -> list[Estimate]:
        """Each row's mean, with intervals that are corrected for the number of rows."""
        margins = self._margins(self._rows, None, tests=len(self._rows))
        return [
            Estimate(mean, _known(margin), seeds, self.score.bounds)
            for mean, margin, seeds in zip(
                self.means.tolist(), margins.tolist(), self.sample.counts.tolist(), strict=True
            )
        ]

    @cached_property
    def verdicts(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether a row is better than another, and whether the same, each (row, other)."""
        better, same = zip(*self._judge_all(self._tests), strict=True)
        return np.concatenate(better), np.concatenate(same)

    @cached_property
    def rank_ranges(self) -> list[tuple[int, int]]:
        """The best and the worst rank that the verdicts leave to each row."""
        better, _ = self.verdicts
        best, worst = 1 + better.sum(0), len(better) - better.sum(1)
        return list(zip(best.tolist(), worst.tolist(), strict=True))

    def difference(self, row: int, other: int) -> Difference:
        """One row's mean minus another's."""
        gap = float(self.means[row] - self.means[other])
        margin = float(self._margins(row, other, self._tests))
        verdict = self._verdict(gap, margin)
        needs = self._needs(row, other, gap) if verdict == "open" else _Needs()
        leads = self._sign * (self.by_volume[row] - self.by_volume[other])
        seeded = [at for at in (row, other) if self.sample.origins[at] != "untrained"]
        least, most = self.score.bounds
        return Difference(
            gap,
            _known(margin),
            int(self.sample.counts[seeded or [row]].min()),
            (least - most, most - least),
            verdict,
            int((leads > ROUNDING).sum()),
            int((leads < -ROUNDING).sum()),
            int(np.isfinite(leads).sum()),
            *needs,
        )

    @cached_property
    def _tests(self) -> int:
        """The number of comparisons among which Bonferroni's rule shares the risk.

        Once any pair differs, at most all rows but one can be equal (Shaffer's step).
        """
        rows = len(self._rows)
        differ = any(better.any() for better, _ in self._judge_all(math.comb(rows, 2) or 1))
        return math.comb(rows - differ, 2) or 1

    def _judge_all(self, tests: int) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
        for start in range(0, len(self._rows), _BLOCK):
            block = self._rows[start : start + _BLOCK, None]
            margins = self._margins(block, self._rows, tests)
            yield self._judge(self.means[block] - self.means, margins)

    def _judge(self, gap: Any, margin: Any) -> tuple[Any, Any]:
        same = np.less(abs(gap) + margin, self.score.margin or 0)
        return np.greater(self._sign * gap, margin + ROUNDING) & ~same, same

    def _verdict(self, gap: float, margin: float) -> Verdict:
        (better, same), (worse, _) = self._judge(gap, margin), self._judge(-gap, margin)
        return "same" if same else "better" if better else "worse" if worse else "open"

    def _margins(self, row: Index, other: Index | None, tests: int) -> Floats:
        covered = self.over_volumes[row] & self.over_volumes[row if other is None else other]
        margins = np.full(np.shape(covered), np.nan)
        for over_volumes in True, False:
            if (chosen := covered == over_volumes).any():
                noise = self._noise(over_volumes)
                size, freedom = noise.error(row, other)
                trusted = (size > ROUNDING) | (
                    over_volumes and noise.units >= _fewest_unanimous(tests)
                )
                margins = np.where(chosen & trusted, size * _quantile(freedom, tests), margins)
        return margins

    def _noise(self, over_volumes: bool) -> Noise:
        return self._volume_noise if over_volumes else self._seed_noise

    @cached_property
    def _volume_noise(self) -> Noise:
        return volume_noise(self.sample)

    @cached_property
    def _seed_noise(self) -> Noise:
        return seed_noise(self.sample)

    def _needs(self, row: int, other: int, gap: float) -> _Needs:
        """The seeds or volumes that would settle a verdict with 80% power, at the gap seen."""
        noise = self._noise(self.over_volumes[row] and self.over_volumes[other])
        sizes = self.sample.group_sizes
        unit = "group" if sizes.max(initial=1) > 1 else "volume"
        if noise.over_volumes and len(sizes) == 1:  # no number of seeds would help
            return _Needs(advice=f"needs more {unit}s")
        if (too_few := np.isnan(noise.luck.own[[row, other]])).any():
            whose = "" if too_few[0] else " of the row that it is compared with"
            return _Needs(_FEWEST_SEEDS, None, f"needs {_FEWEST_SEEDS} seeds or more{whose}")
        seen = noise.error(row, other)
        if not seen.size > ROUNDING:
            more = f"more {unit}s" if noise.over_volumes else "an interval over volumes"
            return _Needs(advice=f"needs {more}")

        groups = np.array([len(sizes), *_GROUPS[len(sizes) < _GROUPS]])
        growth = groups / len(sizes) if noise.over_volumes else np.ones(1)
        size, freedom = noise.error(row, other, seeds=_SEEDS[:, None], growth=growth)
        size *= 1 + 1 / seen.freedom  # Noise that few values show is more often underrated.
        room = max(abs(gap), (self.score.margin or 0) - abs(gap))
        settled = size * (_quantile(freedom, self._tests) + _POWER) < room

        seeds = next(iter(_SEEDS[settled[:, 0]].tolist()), None)
        enough = next(iter(groups[settled[0].nonzero()].tolist()), None)
        ways = [count(n, noun) for n, noun in ((seeds, "seed"), (enough, unit)) if n]
        if not ways and settled.any():
            at, column = np.unravel_index(
                np.where(settled, np.outer(_SEEDS, groups), np.inf).argmin(), settled.shape
            )
            ways = [f"{count(_SEEDS[at], 'seed')} and {count(groups[column], unit)}"]
        has_seeds = any(self.sample.origins[at] != "untrained" for at in (row, other))
        beyond = count(_SEEDS[-1], "seed") if has_seeds else count(groups[-1], unit)
        advice = f"needs about {' or '.join(ways)}" if ways else f"needs over {beyond}"
        return _Needs(seeds, enough and round(enough * sizes.mean()), advice)


def _fewest_unanimous(tests: int) -> float:
    """Volumes that all agree show no variance. They count only if a sign test would pass them."""
    return 1 + math.log2(tests / RISK)


def _quantile(freedom: Floats, tests: int) -> Floats:
    """Student's t for one of so many two-sided intervals, at freedoms rounded down to tenths."""
    tenths = np.fmin(np.fmax(freedom, 1), _MOST_FREEDOM) * 10 + ROUNDING
    return _quantiles(tests)[tenths.astype(int)]


@cache
def _quantiles(tests: int) -> Floats:
    return -stdtrit(np.arange(10 * _MOST_FREEDOM + 1) / 10, RISK / tests / 2)


def _known(margin: float) -> float | None:
    return margin if math.isfinite(margin) else None
