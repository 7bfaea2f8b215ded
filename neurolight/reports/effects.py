"""What each key that a sweep varies does to the ranked score."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from neurolight.config.keys import as_text
from neurolight.reports.rankings import Ranking
from neurolight.reports.statistics.estimates import Estimate, estimate

MOST_NUMBERS = 12
"""A key with more distinct numbers than this is treated as a continuous range."""

_BINS = 6


class _Observation(NamedTuple):
    value: Any
    recipe: str
    seed: int
    score: float


@dataclass(frozen=True)
class Level:
    """One value of a key, or a span of them.

    Attributes:
        score: Over the seeds, each of which is averaged over the sweep's other keys.
        runs: The score of each recipe and seed.
    """

    label: str
    score: Estimate
    runs: list[float]


@dataclass(frozen=True)
class Effect:
    sweep: str
    key: str
    levels: list[Level]


def find_effects(ranking: Ranking) -> list[Effect]:
    """One for each key, or set of variants, that takes several values among the ranked runs."""
    observed: dict[tuple[str, str], list[_Observation]] = defaultdict(list)
    for row in ranking.rows:
        scores = ranking.seed_scores(row)
        for run in (run for run in row.runs if run.result.seed in scores):
            seed = run.result.seed
            for sweep, values in run.sweep_values:
                for key, value in values.items():
                    observed[sweep, key].append(_Observation(value, row.recipe, seed, scores[seed]))
    bounds = ranking.describe(ranking.metric).bounds
    effects = [Effect(*name, _levels(found, bounds)) for name, found in sorted(observed.items())]
    return [effect for effect in effects if len(effect.levels) > 1]


def _levels(observations: list[_Observation], bounds: tuple[float, float]) -> list[Level]:
    labels = _labels([seen.value for seen in observations])
    by_label: dict[str, dict[str, dict[int, float]]] = {
        label: defaultdict(dict) for label in labels.values()
    }
    for value, recipe, seed, score in observations:
        by_label[labels[as_text(value)]][recipe][seed] = score
    return [_level(label, list(recipes.values()), bounds) for label, recipes in by_label.items()]


def _level(label: str, recipes: list[dict[int, float]], bounds: tuple[float, float]) -> Level:
    """Each recipe weighs the same, so the one that a search repeats does not outweigh the rest."""
    shared = set(recipes[0]).intersection(*recipes)
    means = [fmean(scores[seed] for scores in recipes) for seed in sorted(shared)]
    score = estimate(means or [fmean(fmean(scores.values()) for scores in recipes)], bounds)
    return Level(label, score, [run for scores in recipes for run in scores.values()])


def _labels(values: list[Any]) -> dict[str, str]:
    """Each value's label, by its text, in order. A search's many numbers share a few spans."""
    numbers = sorted({value for value in values if type(value) in (int, float)})
    size = math.ceil(len(numbers) / _BINS) if len(numbers) > MOST_NUMBERS else 1
    spans: dict[float, str] = {}
    for start in range(0, len(numbers), size):
        span = numbers[start : start + size]
        label = f"{span[0]:g} to {span[-1]:g}" if len(span) > 1 else as_text(span[0])
        spans |= dict.fromkeys(span, label)
    ordered = sorted(value for value in values if type(value) in (int, float))
    words = sorted(as_text(value) for value in values if type(value) not in (int, float))
    return {as_text(number): spans[number] for number in ordered} | {word: word for word in words}
