"""A ranking's objectives: its Pareto front, and how much each key of a sweep matters to them.

Optuna finds both. It is imported only for a ranking that has either.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from neurolight.config.keys import as_text
from neurolight.progress import format_duration, silenced
from neurolight.reports.effects import MOST_NUMBERS
from neurolight.reports.rankings import Ranking, Row
from neurolight.reports.statistics.pooling import average
from neurolight.reports.tables.columns import format_size
from neurolight.reports.text import count
from neurolight.scores import COSTS, Score, direction_of

if TYPE_CHECKING:
    from optuna import Study
    from optuna.distributions import BaseDistribution

_Trial: TypeAlias = tuple[Row, dict[str, Any]]
"""A row, and the values that a sweep gave it."""

_ROWS_FOR_A_KEY = 4
"""A sweep needs so many sound rows for each key that it varies, or it gets no importances."""

# Optuna's default is the best tenth alone, which in a small grid is one row and tells nothing.
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Standing:
    """A row's mean on each objective, and whether it is on the front."""

    row: Row
    values: list[float]
    on_front: bool


@dataclass(frozen=True)
class Front:
    """The rows that have every objective, in the ranking's order.

    A row is on the front unless another is as good on every objective, and better on one.
    """

    objectives: list[Score]
    standings: list[Standing]

    @property
    def best(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.on_front]

    @property
    def title(self) -> str:
        first, *others = (score.title for score in self.objectives)
        return f"{first} against {' and '.join(others)}"

    def format(self, standing: Standing) -> list[str]:
        return list(map(format_objective, self.objectives, standing.values))


@dataclass(frozen=True)
class Importances:
    """Each varied key's share in one objective, the largest first. The shares sum to 1."""

    sweep: str
    objective: Score
    rows: int
    shares: dict[str, float]


def format_objective(score: Score, value: float) -> str:
    if score.key == "parameters":
        return format_size(round(value))
    return format_duration(value) if score.key == "training_seconds" else score.format(value)


def find_front(ranking: Ranking) -> Front | None:
    """None with one objective, or if no row has them all."""
    objectives = _objectives(ranking)
    if len(objectives) < 2:
        return None
    known = []
    for row in (row for row in ranking.rows if row.rank):
        means = (row.mean(score.key, ranking.split or "val") for score in objectives)
        if len(values := [mean for mean in means if mean is not None]) == len(objectives):
            known.append((row, values))
    if not known:
        return None
    with _scratch_study(objectives) as study:
        from optuna import create_trial

        study.add_trials(create_trial(values=values) for _, values in known)
        best = {trial.number for trial in study.best_trials}
    standings = [Standing(row, values, at in best) for at, (row, values) in enumerate(known)]
    return Front(objectives, standings)


def find_importances(ranking: Ranking) -> list[Importances]:
    """One for each objective of each sweep that varies several keys over enough sound rows."""
    found, split = [], ranking.split or "val"
    for name, rows in _sweeps(ranking).items():
        for score in _objectives(ranking):
            means = ((row.mean(score.key, split), values) for row, values in rows if _is_sound(row))
            points = [(mean, values) for mean, values in means if mean is not None]
            is_enough = len(points) >= _rows_needed(rows) > 0
            if is_enough and (shares := _shares(score, points)):
                found.append(Importances(name, score, len(points), shares))
    return found


def explain_lacking_importances(ranking: Ranking) -> list[str]:
    """A sentence on each sweep whose importances are withheld, or leave out some of its rows."""
    lines = []
    for name, rows in _sweeps(ranking).items():
        needed, sound = _rows_needed(rows), sum(_is_sound(row) for row, _ in rows)
        failed = count(len(rows) - sound, "failed row") * (sound < len(rows))
        if sound < needed:
            has = f"{sound}, besides {failed}" if failed else sound
            lines.append(
                f"No importances for {name}: its keys need {needed} rows, and it has {has}."
            )
        elif needed and failed:
            lines.append(f"The importances for {name} leave out {failed}.")
    return lines


def describe_tradeoffs(ranking: Ranking, *, most_rows: int) -> list[str]:
    """A sentence on the front, and one on each set of importances."""
    lines = []
    if front := find_front(ranking):
        rows = [f"{s.row.name} ({', '.join(front.format(s))})" for s in front.best]
        more = f"; and {len(rows) - most_rows:,} more" if rows[most_rows:] else ""
        lines.append(f"Pareto front of {front.title}: {'; '.join(rows[:most_rows])}{more}.")
    for each in find_importances(ranking):
        shares = ", ".join(f"{key} {share:.0%}" for key, share in each.shares.items())
        lines.append(f"Importance for {each.objective.title} in {each.sweep}: {shares}.")
    return lines


def _objectives(ranking: Ranking) -> list[Score]:
    keys = dict.fromkeys([ranking.metric, *ranking.against])
    return [COSTS.get(key) or ranking.describe(key) for key in keys]


def _sweeps(ranking: Ranking) -> dict[str, list[_Trial]]:
    """The ranked rows of each sweep, by its name."""
    sweeps: dict[str, dict[str, _Trial]] = defaultdict(dict)
    for row in (row for row in ranking.rows if row.rank):
        for run in row.runs:
            for name, values in run.sweep_values:
                sweeps[name][row.recipe] = row, values
    return {name: list(sweeps[name].values()) for name in sorted(sweeps)}


def _is_sound(row: Row) -> bool:
    """Only trained runs have findings, but any method can predict nothing."""
    volumes = (volume for run in row.runs for volume in run.result.volumes)
    empty = {bool(volume.scores.get("empty_predictions")) for volume in volumes}
    return not row.has_failed and empty != {True}


def _rows_needed(rows: Sequence[_Trial]) -> int:
    """For importances, or 0 if the sweep has no keys to compare."""
    varied = _varied(values for _, values in rows)
    # Two ablations of one experiment share its name, though no row has the keys of both.
    is_joint = any(len(varied.keys() & values) > 1 for _, values in rows)
    return _ROWS_FOR_A_KEY * len(varied) * is_joint


def _varied(points: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """The values of each key that has several, by their text."""
    by_key: dict[str, dict[str, Any]] = defaultdict(dict)
    for values in points:
        for key, value in values.items():
            by_key[key][as_text(value)] = value
    return {key: values for key, values in by_key.items() if len(values) > 1}


def _shares(score: Score, points: Sequence[tuple[float, Mapping[str, Any]]]) -> dict[str, float]:
    """PED-ANOVA: how far each key's values among the better rows depart from those among all."""
    if len(varied := _varied(values for _, values in points)) < 2:
        return {}
    with _scratch_study([score]) as study:
        from optuna import create_trial
        from optuna.importance import PedAnovaImportanceEvaluator

        scales = {key: _scale(values) for key, values in varied.items()}
        for mean, values in points:
            keys = [key for key in scales if key in values]
            study.add_trial(
                create_trial(
                    value=mean,
                    params={key: scales[key][1][as_text(values[key])] for key in keys},
                    distributions={key: scales[key][0] for key in keys},
                )
            )
        weights = average(
            PedAnovaImportanceEvaluator(target_quantile=q).evaluate(study) for q in _QUANTILES
        )
    if (total := sum(weights.values())) < 1e-9:
        return {}
    ordered = sorted(weights, key=lambda key: (-round(weights[key], 12), key))
    return {key: weights[key] / total for key in ordered}


def _scale(values: Mapping[str, Any]) -> tuple["BaseDistribution", dict[str, int]]:
    """A key's values as whole numbers. A range's are its ranks, which suit a log scale too."""
    from optuna.distributions import CategoricalDistribution, IntDistribution

    if len(values) > MOST_NUMBERS and all(type(v) in (int, float) for v in values.values()):
        ranks = {text: at for at, text in enumerate(sorted(values, key=values.__getitem__))}
        return IntDistribution(0, len(values) - 1), ranks
    return CategoricalDistribution(range(len(values))), {t: at for at, t in enumerate(values)}


@contextmanager
def _scratch_study(objectives: Sequence[Score]) -> Iterator["Study"]:
    import optuna

    directions = [direction_of(score) for score in objectives]
    with silenced("optuna"), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield optuna.create_study(directions=directions, sampler=optuna.samplers.RandomSampler())
