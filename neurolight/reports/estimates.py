"""A score's mean over seeds, and how far it can be trusted."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from scipy.special import stdtrit


@dataclass(frozen=True, slots=True)
class Estimate:
    """The mean of `n` values.

    Attributes:
        margin: Half the width of the mean's 95% Student's t interval. One value has none.
    """

    mean: float
    margin: float | None
    n: int

    @property
    def interval(self) -> tuple[float, float] | None:
        if self.margin is None:
            return None
        return self.mean - self.margin, self.mean + self.margin


def estimate(values: Sequence[float]) -> Estimate:
    """Pool one or more independent values."""
    n = len(values)
    if n == 1:
        return Estimate(values[0], None, n)
    mean = math.fsum(values) / n
    standard_error = math.dist(values, [mean] * n) / math.sqrt(n * (n - 1))
    return Estimate(mean, _t_quantile(n - 1) * standard_error, n)


def pool_scores(repeats: Iterable[Mapping[str, float]]) -> dict[str, Estimate]:
    """Pool each score over the repeats that have it."""
    values = defaultdict(list)
    for scores in repeats:
        for key, value in scores.items():
            values[key].append(value)
    return {key: estimate(found) for key, found in values.items()}


@cache
def _t_quantile(degrees_of_freedom: int) -> float:
    return float(stdtrit(degrees_of_freedom, 0.975))
