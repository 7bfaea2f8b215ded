"""How far a row's mean, or the gap between two, would move with other seeds and volumes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import pdist, squareform

from neurolight.arrays import Floats
from neurolight.scores import FEWEST_TO_AGREE

Integers: TypeAlias = NDArray[np.intp]

Index: TypeAlias = int | Integers
Origin: TypeAlias = Literal["paired", "trained", "untrained", "given"]
"""Whether a row is of runs that we trained, with paired seeds or without, has no parameters, or is
an output given to us."""

ROUNDING = 1e-9
"""Scores that differ by less are equal."""

_UNSTABLE = 10
"""A row whose seeds' variance is this many times the median row's stays out of the pool."""


def means_without(values: Floats, groups: Integers) -> Floats:
    """The mean over the other groups' volumes, (repeat, group). NaN where there are none.

    Args:
        values: (repeat, volume), NaN where a volume lacks the score.
        groups: Each volume's group, numbered from 0.
    """
    known = ~np.isnan(values)
    total = _sum_without(known, groups)
    with np.errstate(invalid="ignore", divide="ignore"):
        return total(values) / total(known)


def agreement_without(traced: Floats, gold: Floats, groups: Integers, *, pearson: bool) -> Floats:
    """`score_agreement`'s R², or its squared correlation, with each group left out in turn."""
    known = ~np.isnan(traced + gold)
    total = _sum_without(known, groups)
    count = total(known)

    def scatter(a: Floats, b: Floats) -> Floats:
        products = total(a * b)
        centred = products - total(a) * total(b) / count
        return np.where(abs(centred) > 1e-10 * abs(products), centred, 0)

    with np.errstate(invalid="ignore", divide="ignore"):
        spread = scatter(gold, gold)
        if pearson:
            score = np.nan_to_num(scatter(traced, gold) ** 2 / scatter(traced, traced), posinf=0)
            score /= spread
        else:
            score = 1 - total((traced - gold) ** 2) / spread
    return np.where((count >= FEWEST_TO_AGREE) & (spread > 0), score, np.nan)


def _sum_without(known: NDArray[np.bool_], groups: Integers) -> Callable[[NDArray], Floats]:
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(groups.max() + 1))

    def total(values: NDArray) -> Floats:
        sums = np.add.reduceat(np.where(known, values, 0.0)[:, order], starts, axis=1)
        return sums.sum(1, keepdims=True) - sums

    return total


@dataclass(frozen=True)
class Sample:
    """One score of each row of a table. The repeats of a row are adjacent.

    Attributes:
        seeds: Of each row.
        scores: Of each repeat.
        left_out: The same with each group of volumes left out, (repeat, group).
        group_sizes: In volumes. A volume without a group is a group of its own.
        group_weights: How much each group counts in the score, in any unit.
    """

    seeds: Sequence[tuple[int, ...]]
    origins: Sequence[Origin]
    scores: Floats
    left_out: Floats
    group_sizes: Integers
    group_weights: Floats

    @cached_property
    def counts(self) -> Integers:
        return np.array([len(seeds) for seeds in self.seeds])

    @cached_property
    def shifts(self) -> Floats:
        """The jackknife's deviations, (repeat, group). Their squares sum to its variance."""
        deviations = self.left_out - self.left_out.mean(1, keepdims=True)
        return deviations * np.sqrt(1 - 1 / len(self.group_weights))

    def mean(self, values: Floats) -> Floats:
        """Each row's mean over its repeats, which lie along the first axis."""
        return (np.add.reduceat(values, self.counts.cumsum() - self.counts).T / self.counts).T

    def variance(self, values: Floats) -> Floats:
        """Each row's variance over its repeats. It is 0 for a row with a single repeat."""
        deviations = values - self.mean(values).repeat(self.counts, axis=0)
        return (self.mean(deviations**2).T * self.counts / np.maximum(self.counts - 1, 1)).T


class Error(NamedTuple):
    """A standard error, NaN if it is not known, and its degrees of freedom."""

    size: Floats
    freedom: Floats


class Luck(NamedTuple):
    """How the score of one seed varies, for each row or for the gap between each two.

    Attributes:
        own: Its variance, beyond what is `borrowed`. NaN if it is not known.
        borrowed: The part of that variance that is pooled over the rows.
        pool_freedom: The degrees of freedom of that pool.
        residual: The part that averages out over volumes. `Noise.paired` holds it too, so it must
            not count twice.
    """

    own: Floats
    borrowed: Floats
    pool_freedom: Floats
    residual: Floats


@dataclass(frozen=True)
class Noise:
    """The variance of each row's mean: a part that is paired between rows, and that of its seeds.

    Attributes:
        paired: (row, unit), where a unit is a group of volumes, or a seed if volumes are ignored.
            Its squares sum to a row's variance, and those of two rows' difference to theirs.
        units: How many units of equal weight those are worth.
    """

    sample: Sample
    over_volumes: bool
    paired: Floats
    units: float
    luck: Luck

    def error(
        self, row: Index, other: Index | None = None, *, seeds: ArrayLike = 1, growth: ArrayLike = 1
    ) -> Error:
        """Of a row's mean, or of its gap to another's. The arguments broadcast.

        Args:
            seeds: As it would be if each row had at least so many.
            growth: As it would be with so many times the volumes.
        """
        rows = [row] if other is None else [row, other]
        gaps = self.paired[row] if other is None else self.paired[row] - self.paired[other]
        paired = np.einsum("...u,...u", gaps, gaps)
        if not self.over_volumes:
            growth = np.maximum(np.divide(seeds, self.units), 1)
        unit_freedom = np.maximum(np.multiply(self.units, growth) - 1, 1)
        counts, lucks = self.sample.counts, self._luck_of(row, other)
        pool_freedom = lucks[0].pool_freedom * np.maximum(np.divide(seeds, counts.max()), 1)

        least_freedom = unit_freedom
        unpaired = borrowed = shed = denominator = np.zeros(())
        for at, (own, lent, _, residual) in zip(rows, lucks, strict=True):
            had, count = counts[at], np.maximum(counts[at], seeds)
            unpaired = unpaired + np.maximum(own + lent - residual, 0) / count
            borrowed = borrowed + lent / count
            shed = shed + residual * (1 / had - 1 / count)
            seed_freedom = np.where(count > 1, count - 1, pool_freedom)
            denominator = denominator + (own / count) ** 2 / seed_freedom
            least_freedom = np.minimum(least_freedom, seed_freedom)
        # More seeds shed their share of the residual from the paired part too.
        paired = np.maximum(paired - shed, paired / seeds) / growth
        variance = paired + unpaired

        # Satterthwaite's degrees of freedom.
        denominator = denominator + borrowed**2 / pool_freedom + paired**2 / unit_freedom
        freedom = np.maximum(
            variance**2 / np.maximum(denominator, np.finfo(float).tiny), least_freedom
        )
        if self.over_volumes:
            # A few volumes that agree by chance would otherwise gain the seeds' freedom.
            freedom = np.minimum(freedom, unit_freedom)
        return Error(np.sqrt(variance), freedom)

    def _luck_of(self, row: Index, other: Index | None) -> list[Luck]:
        """That of each of the rows. Of two that are paired by seed, the first has their gap's."""
        lucks = [Luck(*(part[at] for part in self.luck)) for at in (row, other) if at is not None]
        if other is None or not self.over_volumes or self._luck_of_gaps is None:
            return lucks
        gap = Luck(*(part[row, other] for part in self._luck_of_gaps))
        is_apart = np.isnan(gap.own)
        first = (np.where(is_apart, own, both) for own, both in zip(lucks[0], gap, strict=True))
        return [Luck(*first), Luck(*(np.where(is_apart, own, 0) for own in lucks[1]))]

    @cached_property
    def _luck_of_gaps(self) -> Luck | None:
        """(row, other), NaN unless both rows are paired and steady, and have the same seeds."""
        sample, alike = self.sample, defaultdict(list)
        for row, seeds in enumerate(sample.seeds):
            if sample.origins[row] == "paired" and len(seeds) > 1 and self.luck.borrowed[row]:
                alike[seeds].append(row)
        if not (sets := [rows for rows in alike.values() if len(rows) > 1]):
            return None
        gaps = Luck(*np.full((len(Luck._fields), len(sample.seeds), len(sample.seeds)), np.nan))
        for rows in sets:
            found = _paired_luck(sample, np.array(rows), self.luck.borrowed[rows[0]])
            for whole, part in zip(gaps, found, strict=True):
                whole[np.ix_(rows, rows)] = part
        return gaps


def volume_noise(sample: Sample) -> Noise:
    """From the jackknife over groups of volumes, and from each row's spread over its seeds."""
    weights = sample.group_weights
    units = weights.sum() ** 2 / (weights @ weights or 1)  # Kish's effective number
    luck = _luck_of_rows(sample)._replace(residual=sample.variance(sample.shifts).sum(1))
    return Noise(sample, True, sample.mean(sample.shifts), units, luck)


def seed_noise(sample: Sample) -> Noise:
    """From the seeds alone. The rows that have the commonest set of seeds are paired by seed."""
    sets = Counter(seeds for seeds in sample.seeds if len(seeds) > 1)
    usual = max(sets, key=sets.__getitem__, default=(0,))
    has_usual = np.array([seeds == usual for seeds in sample.seeds]) & (sample.counts > 1)
    scores = sample.scores[has_usual.repeat(sample.counts)].reshape(-1, len(usual))
    paired = np.zeros((len(sample.seeds), len(usual)))
    paired[has_usual] = scores - scores.mean(1, keepdims=True)
    paired /= np.sqrt(max(len(usual) * (len(usual) - 1), 1))
    luck = _luck_of_rows(sample)
    luck.own[has_usual] = luck.borrowed[has_usual] = 0
    return Noise(sample, False, paired, len(usual), luck)


def _luck_of_rows(sample: Sample) -> Luck:
    """From each row's spread over its seeds, with no residual.

    Three seeds often agree by chance, so no row is taken to be steadier than the pool of the steady
    rows. A row that varies far more than the median one stays out of that pool, and stands alone.
    """
    variances, origins = sample.variance(sample.scores), np.array(sample.origins)
    seeded = origins != "untrained"
    steady = seeded & (variances > ROUNDING**2)
    pool, pool_freedom = 0.0, 1.0
    if steady.any():
        unstable = variances > _UNSTABLE * median_low(variances[steady].tolist())
        steady &= ~unstable
        seeded &= ~unstable
        freedoms = sample.counts[steady] - 1
        pool = variances[steady] @ freedoms / freedoms.sum()
        # One row fewer, as any of them may be unstable and not show it.
        pool_freedom = freedoms.mean() * max(len(freedoms) - 1, 1)
    borrowed = seeded * pool
    own = np.maximum(variances - borrowed, 0)
    own[(sample.counts == 1) & np.isin(origins, ("paired", "trained"))] = np.nan
    return Luck(own, borrowed, np.full_like(own, pool_freedom), np.zeros_like(own))


def _paired_luck(sample: Sample, rows: Integers, of_a_row: float) -> Luck:
    """From the spread over seeds of the gap between each two of these rows, which share them.

    As with rows, no gap is taken to be steadier than the pool of all. Few seeds can look closely
    paired by chance, so that pool is raised as if one of the seeds had shown no pairing.

    Args:
        of_a_row: The pooled variance of a single row.
    """
    seeds = sample.counts[rows[0]]
    repeats = (sample.counts.cumsum() - sample.counts)[rows, None] + np.arange(seeds)

    def gap_variances(values: Floats) -> Floats:
        deviations = values[repeats] - values[repeats].mean(1, keepdims=True)
        return pdist(deviations.reshape(len(rows), -1), "sqeuclidean") / (seeds - 1)

    variances = gap_variances(sample.scores)
    varying = variances[variances > ROUNDING**2]
    freedom = (seeds - 1) * max(len(rows) - 2, 1)
    pool = varying.mean() if varying.size else 0.0
    pool += max(2 * of_a_row - pool, 0) / seeds
    own = squareform(np.maximum(variances - pool, 0))
    residual = squareform(gap_variances(sample.shifts))
    return Luck(own, np.full_like(own, pool), np.full_like(own, freedom), residual)
