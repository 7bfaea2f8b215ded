"""A leaderboard's parts: rankings of rows, each the runs of one recipe."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any, Literal

from neurolight.errors import InputError
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.reports.statistics.estimates import Difference, Estimate
from neurolight.reports.statistics.evidence import Evidence, Interval
from neurolight.reports.statistics.pooling import Repeat, Split, average, pool_seeds
from neurolight.runs.result import Leak
from neurolight.runs.unfinished import Unfinished
from neurolight.scores import COSTS, Score
from neurolight.stored import may_count_crossings


@dataclass(frozen=True)
class Row:
    """The runs of one recipe.

    Attributes:
        recipe: No other row of its ranking has it. Where the runs of a recipe do not all pool,
            it ends in a number.
        runs: By seed, and then by fold.
        scores: By split, then by the score's key.
        rank: From 1; equal means share a rank. None without the ranked score.
        difference: Of the ranked score from the baseline's. None for the baseline itself.
        rank_range: The best and the worst rank that the verdicts between all rows leave to it.
        evidence: The scores of all the rows of its ranking. A row made without it stands alone.
    """

    name: str
    recipe: str
    runs: tuple[FoundRun, ...]
    scores: dict[Split, Mapping[str, Estimate]]
    rank: int | None = None
    difference: Difference | None = None
    rank_range: tuple[int, int] | None = None
    evidence: Evidence = field(default_factory=lambda: Evidence({}), compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.recipe not in self.evidence.pools:
            object.__setattr__(self, "evidence", Evidence({self.recipe: pool_seeds(self.runs)}))

    @property
    def repeats(self) -> tuple[Repeat, ...]:
        """What each seed scored, with its folds merged."""
        return self.evidence.pools[self.recipe].repeats

    @property
    def seeds(self) -> tuple[int, ...]:
        """The seeds that count."""
        return tuple(repeat.seed for repeat in self.repeats)

    @property
    def missing_folds(self) -> dict[int, list[int]]:
        """By seed, the folds for whose lack it does not count."""
        return self.evidence.pools[self.recipe].missing_folds

    @property
    def kind(self) -> Literal["run", "ensemble", "submission"]:
        return self.runs[0].result.kind

    @property
    def fused(self) -> bool:
        """Whether its trees are traced from the image fused with the probability."""
        return self.runs[0].result.fused

    @property
    def is_leaked(self) -> bool:
        """Whether its test volumes, or without any its val volumes, are not new to the model."""
        return any(run.result.leak("test" if run.result.test else "val") for run in self.runs)

    @property
    def has_failed(self) -> bool:
        """Whether any of its runs predicts nothing or everything, or lost its pseudo-labels."""
        return any(run.result.has_failed for run in self.runs)

    @property
    def missing(self) -> list[str]:
        """The ids of the volumes that a submission lacks, which are scored as empty."""
        return list(dict.fromkeys(name for run in self.runs for name in run.result.missing))

    @property
    def parameters(self) -> int | None:
        return self.runs[0].result.parameters

    @property
    def training_seconds(self) -> float | None:
        """The mean of one run."""
        times = [t for run in self.runs if (t := run.result.training_seconds) is not None]
        return fmean(times) if times else None

    @property
    def labels_used(self) -> bool | None:
        answers = {run.result.labels_used for run in self.runs}
        return True if True in answers else None if None in answers else False

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for run in self.runs for note in run.result.notes))

    def may_count_crossings(self, split: Split) -> bool:
        """Whether its agreement in branch counts may be with other than the true forks."""
        return any(may_count_crossings(repeat.scores[split]) for repeat in self.repeats)

    def seed_scores(self, key: str, split: Split) -> dict[int, float]:
        """One score of each seed that has it."""
        scores = {repeat.seed: repeat.score(key, split) for repeat in self.repeats}
        return {seed: score for seed, score in scores.items() if score is not None}

    def mean(self, key: str, split: Split) -> float | None:
        """A score over the seeds, or else a cost. None if the row lacks it."""
        if scores := self.seed_scores(key, split):
            # Rounded, so that a tie survives the rounding errors of means over different n.
            return round(fmean(scores.values()), 12)
        return getattr(self, key) if key in COSTS else None

    def volume_scores(self, key: str, split: Split) -> dict[str, float]:
        """One score of each volume that has it, by id, as the mean over the seeds."""
        return average(repeat.volume_scores(key, split) for repeat in self.repeats)

    def less(self, other: "Row", key: str, split: Split) -> Difference:
        """This row's score minus another's, judged as their ranking would judge it.

        Rows of different rankings are judged as if they were the only two.
        """
        for row in self, other:
            if key not in row.scores[split]:
                raise InputError(f"the row {row.name!r} has no {key!r} on {split} to compare")
        if self.evidence is other.evidence:
            return self.evidence.difference(self.recipe, other.recipe, key, split)
        pools = {"a": self.evidence.pools[self.recipe], "b": other.evidence.pools[other.recipe]}
        return replace(self.evidence, pools=pools).difference("a", "b", key, split)


@dataclass(frozen=True)
class Ranking:
    """The rows that share a protocol, the best first.

    Attributes:
        split: The split that ranks them: the one asked for, else the other, else None when
            neither has scores.
        differences: A phrase on each protocol part that differs from the first ranking's.
        baseline: The name of the row that the others are compared with.
        asked_baseline: The words by which the user named it.
        against: The keys of further objectives, with which `metric` has a Pareto front.
        leak: What its volumes share with the training data. Such rows stand apart from the others.
        in_place_of: The score that would rank the rows, if they did not lack it.
    """

    protocol: str
    protocol_parts: dict[str, Any]
    metric: str
    split: Split | None
    rows: tuple[Row, ...]
    differences: dict[str, str]
    baseline: str | None = None
    asked_baseline: str | None = None
    against: tuple[str, ...] = ()
    leak: Leak | None = None
    in_place_of: str | None = None

    @property
    def run_count(self) -> int:
        return sum(len(row.runs) for row in self.rows)

    @property
    def notes(self) -> dict[str, int]:
        """Each note on the data, with the number of rows that carry it."""
        return Counter(note for row in self.rows for note in row.notes)

    @property
    def dataset(self) -> str | None:
        """The name that most runs give their data. Those of the first release give none."""
        names = Counter(run.result.dataset for row in self.rows for run in row.runs)
        return next((name for name, _ in names.most_common() if name), None)

    @property
    def folds(self) -> int | None:
        return self.rows[0].runs[0].result.folds

    @property
    def volume_count(self) -> int:
        """The volumes that rank the rows."""
        return len(self._volumes)

    @property
    def group_count(self) -> int | None:
        """The groups of those volumes, where one without a group is its own. None without any."""
        groups = self._evidence.groups
        if groups.keys().isdisjoint(self._volumes):
            return None
        return len({groups.get(name, (name,)) for name in self._volumes})

    @property
    def margin(self) -> float | None:
        """Rows whose scores differ by less count as the same."""
        return self.describe(self.metric).margin

    @property
    def interval(self) -> Interval:
        """What the intervals were asked to cover: seeds and `volumes`, or `seeds` alone."""
        return self._evidence.interval

    @cached_property
    def score_keys(self) -> list[str]:
        """The scores that can rank it."""
        split = self.split or "val"
        keys = dict.fromkeys(key for row in self.rows for key in row.scores[split])
        return [key for key in keys if self.describe(key).can_rank]

    def describe(self, key: str) -> Score:
        """How to read a score, be it ours or the user's own."""
        return self._evidence.describe(key)

    def score(self, row: Row) -> Estimate | None:
        """The score that ranks a row."""
        return row.scores[self.split].get(self.metric) if self.split else None

    def seed_scores(self, row: Row) -> dict[int, float]:
        """The ranked score of each of the row's seeds that has it."""
        return row.seed_scores(self.metric, self.split or "val")

    def between(self, row: Row, other: Row) -> Difference:
        """The ranked score of one ranked row minus that of another."""
        return row.less(other, self.metric, self.split or "val")

    def covers_volumes(self, row: Row) -> bool:
        """Whether a ranked row's intervals cover volumes as well as seeds."""
        comparison, at = row.evidence.comparison(self.metric, self.split or "val")
        return bool(comparison.over_volumes[at[row.recipe]])

    @property
    def _evidence(self) -> Evidence:
        return self.rows[0].evidence

    @cached_property
    def _volumes(self) -> set[str]:
        """Those that have the ranked score, or all if it is no score of single volumes."""
        split = self.split or "val"
        repeats = [repeat for row in self.rows for repeat in row.repeats]
        scored = {name for repeat in repeats for name in repeat.volume_scores(self.metric, split)}
        return scored or {volume.id for repeat in repeats for volume in repeat.volumes[split]}


@dataclass(frozen=True)
class Leaderboard:
    """One ranking for each protocol.

    Attributes:
        metric: The score that was asked for, or else the one that ranks the first table.
        split: The split that was asked for.
        rankings: Those without a leak come first, then those on that split, then the largest.
        skipped: A line on each file that was left out, with its name and the cause.
        unfinished: The cells of sweeps that failed, were pruned, are running or are waiting.
        title: The user's, if they gave one.
        volume_kind: If given, every score is of the volumes of this kind alone.
    """

    metric: str
    split: Split
    rankings: tuple[Ranking, ...]
    skipped: tuple[str, ...]
    unfinished: tuple[Unfinished, ...] = ()
    title: str | None = None
    volume_kind: str | None = None
