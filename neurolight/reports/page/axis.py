"""The scales of the page's plots, and the places of the rows in that of a Pareto front."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from neurolight.reports.rankings import Ranking
from neurolight.reports.statistics.estimates import Estimate
from neurolight.reports.tables.tradeoffs import Front, Standing, format_objective
from neurolight.scores import COSTS, Score

_REACH = 2
"""How far the scale is stretched for a row, in spans of the better half of the rows."""

_LOG_RATIO = 20
"""Costs that span more than this factor get a log scale."""


@dataclass(frozen=True)
class Axis:
    """A range that ends at round numbers."""

    low: float
    high: float

    @property
    def labels(self) -> tuple[str, str]:
        return f"{self.low + 0:.6g}", f"{self.high + 0:.6g}"

    def holds(self, value: float) -> bool:
        return -1e-9 <= self.share(value) <= 1 + 1e-9

    def share(self, value: float) -> float:
        """Where a value lies: 0 at the low end, and 1 at the high one."""
        return (value - self.low) / (self.high - self.low)

    def place(self, value: float) -> float:
        """Where a value lies, in percent. One beyond the range lies at its end."""
        return round(100 * min(max(self.share(value), 0), 1), 1)

    def ticks(self, values: Collection[float]) -> list[float]:
        """The places of several values within the range, each once. A lone value is the mean."""
        places = {round(2 * self.place(value)) / 2 for value in values if self.holds(value)}
        return sorted(places) if len(values) > 1 else []


def round_axis(low: float, high: float) -> Axis:
    """The range between round numbers that holds these two."""
    if math.isclose(low, high, abs_tol=1e-9):
        return Axis(min(math.floor(low), 0), max(math.ceil(high), 1))
    widest = high / 4 - low / 4
    power = 10 ** math.floor(math.log10(widest))
    step = next(n * power for n in (5, 2, 1) if n * power <= widest or n == 1)
    return Axis(math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step)


def choose_axis(ranking: Ranking) -> Axis | None:
    """The scale of a ranking's rows, if any has the ranked score."""
    marks = [
        (estimate, ranking.seed_scores(row).values())
        for row in ranking.rows
        if (estimate := ranking.score(row))
    ]
    return fit_axis(marks, ranking.describe(ranking.metric)) if marks else None


def fit_axis(marks: Sequence[tuple[Estimate, Iterable[float]]], score: Score) -> Axis:
    """A range that holds some means, with their intervals and the single values behind them.

    What lies far from the better half of them is left out, or it would squeeze those into a dot.
    """
    estimates = sorted((estimate for estimate, _ in marks), key=lambda estimate: estimate.mean)
    half = len(estimates) // 2 + 1
    better = estimates[:half] if score.lower_is_better else estimates[-half:]
    low, high = better[0].mean, better[-1].mean
    reach = _REACH * max(high - low + median(map(_width, better)), 3 * (score.margin or 0))
    low, high = (low - reach, high + reach) if reach else (-math.inf, math.inf)
    values = [
        value
        for estimate, singles in marks
        if low <= estimate.mean <= high
        for value in (estimate.mean, *(estimate.interval or ()), *singles)
        if low <= value <= high
    ]
    return round_axis(min(values), max(values))


@dataclass(frozen=True)
class Scatter:
    """The ranked score, upwards, against one further objective. Places are in percent.

    Attributes:
        ends: The labels of the ends of the horizontal scale.
        dots: Each row, with its place from the left and from the bottom.
        steps: For two objectives, the points of an SVG line along the front.
    """

    across: Score
    is_log: bool
    ends: tuple[str, str]
    axis: Axis
    dots: list[tuple[Standing, float, float]]
    steps: str


def scatter_front(front: Front) -> list[Scatter]:
    """One plot for each objective but the first."""
    heights = [standing.values[0] for standing in front.standings]
    upright, plots = round_axis(min(heights), max(heights)), []
    for at, score in enumerate(front.objectives[1:], 1):
        values = [standing.values[at] for standing in front.standings]
        is_log = score.key in COSTS and 0 < _LOG_RATIO * min(values) < max(values)
        if is_log:
            values = [math.log10(value) for value in values]
            level = Axis(math.floor(min(values)), math.ceil(max(values)))
        else:
            level = round_axis(min(values), max(values))
        low, high = (10**end if is_log else end for end in (level.low, level.high))
        ends = format_objective(score, low), format_objective(score, high)
        dots = [
            (standing, level.place(value), upright.place(height))
            for standing, value, height in zip(front.standings, values, heights, strict=True)
        ]
        steps = _steps(dots, score) if len(front.objectives) == 2 else ""
        plots.append(Scatter(score, is_log, ends, upright, dots, steps))
    return plots


def _steps(dots: Sequence[tuple[Standing, float, float]], across: Score) -> str:
    """The line that shows the best score to be had at each value of the other objective."""
    places = [(x, round(100 - y, 1)) for standing, x, y in dots if standing.on_front]
    places.sort(reverse=not across.lower_is_better)
    ends = [*(x for x, _ in places[1:]), 100 if across.lower_is_better else 0]
    return " ".join(f"{x},{y} {end},{y}" for (x, y), end in zip(places, ends, strict=True))


def _width(score: Estimate) -> float:
    low, high = score.interval or (0, 0)
    return high - low if math.isfinite(high - low) else 0
