"""A score's mean or the gap between two, and how far it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from scipy.special import stdtrit

UNBOUNDED = -math.inf, math.inf
Verdict: TypeAlias = Literal["better", "worse", "same", "open"]


@dataclass(frozen=True, slots=True)
class Estimate:
    """A mean over `n` seeds.

    Attributes:
        margin: How far its interval reaches to either side, unless a bound comes first. None where
            the runs cannot tell.
        bounds: The least and the most that it can be.
    """

    mean: float
    margin: float | None
    n: int
    bounds: tuple[float, float] = UNBOUNDED

    @property
    def interval(self) -> tuple[float, float] | None:
        if self.margin is None:
            return None
        least, most = self.bounds
        low, high = max(self.mean - self.margin, least), min(self.mean + self.margin, most)
        return min(low, self.mean), max(high, self.mean)

    @property
    def symmetric(self) -> bool:
        """Whether the interval is the mean ± the margin, as no bound cuts it short."""
        margin = self.margin or 0
        return self.bounds[0] <= self.mean - margin and self.mean + margin <= self.bounds[1]


def estimate(values: Sequence[float], bounds: tuple[float, float] = UNBOUNDED) -> Estimate:
    """The mean of independent values, with its 95% Student's t interval. One value has none."""
    n = len(values)
    mean = math.fsum(values) / n
    if n == 1:
        return Estimate(mean, None, n, bounds)
    standard_error = math.dist(values, [mean] * n) / math.sqrt(n * (n - 1))
    return Estimate(mean, float(stdtrit(n - 1, 0.975)) * standard_error, n, bounds)


@dataclass(frozen=True, slots=True)
class Difference(Estimate):
    """One row's score minus another's. `n` is the fewer of their seeds.

    Attributes:
        verdict: `same` if the interval lies within the score's margin of 0. Otherwise `better` or
            `worse` if it leaves out 0, and `open` if it does not.
        wins: The volumes on which the row has the better mean over its seeds.
        losses: Those on which the other row has.
        volumes: Those on which both have the score.
        seeds_needed: About how many seeds of each row, in all, would settle an open verdict. None
            if seeds alone would not, or if nothing shows how many.
        volumes_needed: The same for volumes.
        advice: What an open verdict needs, as a short phrase.
    """

    verdict: Verdict = "open"
    wins: int = 0
    losses: int = 0
    volumes: int = 0
    seeds_needed: int | None = None
    volumes_needed: int | None = None
    advice: str | None = None

    @property
    def clear(self) -> bool:
        """Whether the row is better or worse."""
        return self.verdict in ("better", "worse")
