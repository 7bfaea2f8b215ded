"""Pool runs over their seeds, and rank them within each protocol."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, get_args

from neurolight.errors import InputError, suggest
from neurolight.reports.collect import Run, collect_runs
from neurolight.reports.estimates import Estimate, pool_scores
from neurolight.reports.names import name_recipes
from neurolight.reports.protocols import compare_protocols
from neurolight.reports.scores import SCORE_KEYS, describe_score
from neurolight.reports.text import printable

logger = logging.getLogger(__name__)

Split = Literal["val", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)


@dataclass(frozen=True)
class Row:
    """The runs of one recipe, one for each seed.

    Attributes:
        scores: By split, then by the score's key.
        rank: From 1; equal means share a rank. None without the ranked score.
    """

    name: str
    recipe: str
    runs: tuple[Run, ...]
    scores: dict[Split, dict[str, Estimate]]
    rank: int | None = None

    @property
    def parameters(self) -> int:
        return self.runs[0].result.parameters

    @property
    def training_seconds(self) -> float:
        return fmean(run.result.training_seconds for run in self.runs)

    @property
    def labels_used(self) -> bool:
        return any(run.result.labels_used for run in self.runs)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for run in self.runs for note in run.result.notes))


@dataclass(frozen=True)
class Ranking:
    """The rows that share a protocol, the best first.

    Attributes:
        split: The split that ranks them: the one asked for, else the other, else None when
            neither has scores.
        differences: A phrase on each protocol part that differs from the first ranking's.
    """

    protocol: str
    protocol_parts: dict[str, Any]
    metric: str
    split: Split | None
    rows: tuple[Row, ...]
    differences: dict[str, str]

    @property
    def run_count(self) -> int:
        return sum(len(row.runs) for row in self.rows)

    @property
    def notes(self) -> dict[str, int]:
        """Each note on the data, with the number of rows that carry it."""
        return Counter(note for row in self.rows for note in row.notes)

    def score(self, row: Row) -> Estimate | None:
        """The score that ranks a row."""
        return row.scores[self.split].get(self.metric) if self.split else None


@dataclass(frozen=True)
class Leaderboard:
    """One ranking for each protocol.

    Attributes:
        split: The split that was asked for.
        rankings: Those on that split come first, and among them the one with the most runs.
        skipped: A line on each file that was left out, with its name and the cause.
    """

    metric: str
    split: Split
    rankings: tuple[Ranking, ...]
    skipped: tuple[str, ...]


def build_leaderboard(
    paths: Iterable[str | Path], *, metric: str = "skeleton_f1", split: Split = "test"
) -> Leaderboard:
    """Rank the runs below some paths. A damaged file is logged and skipped.

    Args:
        paths: Run folders, folders above them, or result files.
        metric: The key of the score that ranks them.
        split: Whose volumes that score is of.
    """
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r} to rank by; {suggest(split, SPLITS)}")
    roots = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    runs, skipped = collect_runs(roots)
    if not runs:
        raise InputError(printable(_no_results(roots, skipped)))
    known = SCORE_KEYS.union(*(run.result.val | run.result.test for run in runs))
    if metric not in known:
        raise InputError(printable(f"no run has the score {metric!r}; {suggest(metric, known)}"))
    for line in skipped:
        logger.warning("Skipped %s", printable(line))

    rankings = sorted(
        (_rank(group, metric, split) for group in _group(runs, "protocol").values()),
        key=lambda ranking: (ranking.split is None, ranking.split != split, -ranking.run_count),
    )
    reference = rankings[0].protocol_parts
    rankings = [
        replace(ranking, differences=compare_protocols(ranking.protocol_parts, reference))
        for ranking in rankings
    ]
    return Leaderboard(metric, split, tuple(rankings), tuple(skipped))


def _no_results(paths: Sequence[Path], skipped: Sequence[str]) -> str:
    if skipped:
        others = f"; {len(skipped) - 1} more cannot be read either" if skipped[1:] else ""
        return f"{skipped[0]}{others}, so there is nothing to rank"
    where = ", ".join(map(str, paths)) or "no path"
    return f"{where}: no results found; give the --out folder of a finished fit or sweep"


def _group(runs: Iterable[Run], field: str) -> dict[str, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[getattr(run.result, field)].append(run)
    return groups


def _rank(runs: Sequence[Run], metric: str, wanted: Split) -> Ranking:
    repeats = _group(sorted(runs, key=lambda run: run.result.seed), "recipe")
    names = name_recipes({key: [run.result for run in group] for key, group in repeats.items()})
    rows = [
        _pool(names[recipe], recipe, repeats[recipe])
        for recipe in sorted(names, key=names.__getitem__)
    ]
    scored = [split for split in (wanted, *SPLITS) if any(row.scores[split] for row in rows)]
    split = scored[0] if scored else None
    if split:
        rows = _order(rows, metric, split)
    first = runs[0].result
    return Ranking(first.protocol, first.protocol_parts, metric, split, tuple(rows), {})


def _pool(name: str, recipe: str, runs: Sequence[Run]) -> Row:
    scores = {split: pool_scores(getattr(run.result, split) for run in runs) for split in SPLITS}
    return Row(name, recipe, tuple(runs), scores)


def _order(rows: Sequence[Row], metric: str, split: Split) -> list[Row]:
    def mean(row: Row) -> float:
        # Rounded, so that a tie survives the rounding errors of means over different n.
        return round(row.scores[split][metric].mean, 12)

    scored = [row for row in rows if metric in row.scores[split]]
    scored.sort(key=mean, reverse=not describe_score(metric).lower_is_better)
    ranks: dict[float, int] = {}
    return [
        *(replace(row, rank=ranks.setdefault(mean(row), at)) for at, row in enumerate(scored, 1)),
        *(row for row in rows if metric not in row.scores[split]),
    ]
