"""A leaderboard's parts: rankings of rows, each the runs of one recipe."""

from collections import Counter
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal, get_args

from neurolight.reports.collect import Run
from neurolight.reports.differences import paired_difference
from neurolight.reports.estimates import Estimate
from neurolight.runs.unfinished import Unfinished

Split = Literal["val", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)


@dataclass(frozen=True)
class Row:
    """The runs of one recipe, one for each seed.

    Attributes:
        scores: By split, then by the score's key.
        rank: From 1; equal means share a rank. None without the ranked score.
        difference: Of the ranked score from the baseline's. None for the baseline itself.
    """

    name: str
    recipe: str
    runs: tuple[Run, ...]
    scores: dict[Split, dict[str, Estimate]]
    rank: int | None = None
    difference: Estimate | None = None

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

    def seed_scores(self, key: str, split: Split) -> dict[int, float]:
        """One score of each run that has it, by seed."""
        scores = {run.result.seed: getattr(run.result, split) for run in self.runs}
        return {seed: found[key] for seed, found in scores.items() if key in found}

    def less(self, other: "Row", key: str, split: Split) -> Estimate:
        """This row's score less another's, paired by seed."""
        # No seed changes a method without parameters.
        constant = not self.parameters, not other.parameters
        pair = self.seed_scores(key, split), other.seed_scores(key, split)
        return paired_difference(*pair, constant=constant)


@dataclass(frozen=True)
class Ranking:
    """The rows that share a protocol, the best first.

    Attributes:
        split: The split that ranks them: the one asked for, else the other, else None when
            neither has scores.
        differences: A phrase on each protocol part that differs from the first ranking's.
        baseline: The name of the row that the others are compared with.
    """

    protocol: str
    protocol_parts: dict[str, Any]
    metric: str
    split: Split | None
    rows: tuple[Row, ...]
    differences: dict[str, str]
    baseline: str | None = None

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

    def seed_scores(self, row: Row) -> dict[int, float]:
        """The ranked score of each of the row's runs that has it, by seed."""
        return row.seed_scores(self.metric, self.split or "val")


@dataclass(frozen=True)
class Leaderboard:
    """One ranking for each protocol.

    Attributes:
        split: The split that was asked for.
        rankings: Those on that split come first, and among them the one with the most runs.
        skipped: A line on each file that was left out, with its name and the cause.
        unfinished: The cells of sweeps that failed, were pruned or have yet to finish.
    """

    metric: str
    split: Split
    rankings: tuple[Ranking, ...]
    skipped: tuple[str, ...]
    unfinished: tuple[Unfinished, ...] = ()
