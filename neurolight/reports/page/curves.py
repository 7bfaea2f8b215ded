"""A row's training curves, as the points of SVG lines."""

import csv
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, quantiles
from typing import TypeAlias

from neurolight.config.files import RESULT_FILE
from neurolight.reports.page.axis import Axis, round_axis
from neurolight.reports.page.budget import is_trained
from neurolight.reports.rankings import Ranking, Row
from neurolight.reports.reading.run_folders import FoundRun

Points: TypeAlias = Sequence[tuple[float, float]]

LOSS = "train/loss"
MOST_POINTS = 60
_COLOURS = 5
_STROKES = ("solid", "dashed", "dotted")
MOST_LINES = _COLOURS * len(_STROKES)


@dataclass(frozen=True)
class Line:
    """One run's curve.

    Attributes:
        points: In thousandths of the chart's width and height, from its top left corner.
        colour: The place of the run's seed among the row's seeds.
    """

    seed: int
    fold: int | None
    colour: int
    points: str

    @property
    def single(self) -> bool:
        """Whether it has just one point."""
        return len(set(self.points.split())) == 1

    @property
    def style(self) -> str:
        """Its CSS classes. When the colours run out, they come again with another stroke."""
        stroke, colour = divmod(self.colour, _COLOURS)
        return f"seed-{colour} {_STROKES[stroke]}"


@dataclass(frozen=True)
class Chart:
    """One logged value against the step.

    Attributes:
        key: The score's, or None for the loss.
        runs: How many of the row's runs were asked for a line.
    """

    key: str | None
    title: str
    axis: Axis
    last_step: int
    runs: int
    lines: list[Line]


def chart_curves(ranking: Ranking, row: Row, keys: Sequence[str]) -> list[Chart]:
    """The loss, and those of `keys` that were logged on val. Failing them, another val score."""
    runs = row.runs[:MOST_LINES] if is_trained(row) else ()
    curves = [run.result.curves or _read_metrics(run) for run in runs]
    logged = dict.fromkeys(name for found in curves for name, points in found.items() if points)
    scores = [name.removeprefix("val/") for name in logged if name.startswith("val/")]
    titles: dict[str | None, str] = {None: "Training loss"} if LOSS in logged else {}
    for key in [key for key in keys if key in scores] or scores[:1]:
        titles[key] = f"{ranking.describe(key).title} on val"
    return [_chart(key, title, runs, curves) for key, title in titles.items()]


def _read_metrics(run: FoundRun) -> dict[str, list[tuple[float, float]]]:
    """The curves of a result that holds none, from the metrics.csv of its run folder."""
    if run.path.name != RESULT_FILE:
        return {}
    curves = defaultdict(list)
    try:
        with run.path.with_name("metrics.csv").open(encoding="utf-8", newline="") as file:
            for record in csv.DictReader(file):
                step = int(record.pop("step"))
                for name, text in record.items():
                    if text and math.isfinite(value := float(text)):
                        curves[name].append((float(step), value))
    except (OSError, ValueError, KeyError, TypeError, OverflowError, csv.Error):
        return {}
    return curves


def _chart(
    key: str | None, title: str, runs: Sequence[FoundRun], curves: Sequence[Mapping[str, Points]]
) -> Chart:
    name = LOSS if key is None else f"val/{key}"
    drawn = [
        (run.result, found[name])
        for run, found in zip(runs, curves, strict=True)
        if found.get(name)
    ]
    last_step = max(1, *(step for _, points in drawn for step, _ in points))
    drawn = [(result, _thinned(points)) for result, points in drawn]
    values = [value for _, points in drawn for _, value in points]
    axis = round_axis(min(values), _top_of_loss(values) if key is None else max(values))
    seeds = list(dict.fromkeys(run.result.seed for run in runs))

    def line(points: Points) -> str:
        # A single point is drawn as a line of no length, which has round ends.
        return " ".join(
            f"{1000 * step / last_step:.0f},{1000 * (1 - axis.share(value)):.0f}"
            for step, value in (points if len(points) > 1 else [*points, *points])
        )

    lines = [Line(r.seed, r.fold, seeds.index(r.seed), line(points)) for r, points in drawn]
    return Chart(key, title, axis, int(last_step), len(runs), lines)


def _thinned(points: Points) -> Points:
    size = math.ceil(len(points) / MOST_POINTS)
    spans = [points[start : start + size] for start in range(0, len(points), size)]
    return [(span[-1][0], fmean(value for _, value in span)) for span in spans]


def _top_of_loss(values: Sequence[float]) -> float:
    """The first steps' loss can be many times the rest's, which it would press into a flat line."""
    if len(values) < 10:
        return max(values)
    low, most = min(values), quantiles(values, n=10)[-1]
    return min(max(values), low + 3 * (most - low)) if most > low else max(values)
