"""The seeds and folds of one model, pooled into one row."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean
from typing import Literal, get_args

from neurolight.reports.reading.duplicates import group_runs, model_key
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.reports.statistics.noise import Origin
from neurolight.runs.result import Result, VolumeScores
from neurolight.scores import UNFUSED, Score, describe_score, score_agreement

Split = Literal["val", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)


@dataclass(frozen=True)
class Repeat:
    """What one seed scored, by split. No volume is in a split twice."""

    seed: int
    fused: bool
    scores: dict[Split, dict[str, float]]
    volumes: dict[Split, list[VolumeScores]]

    def stored_key(self, key: str, split: Split) -> str:
        """Where nothing is fused, a score's unfused value is the score itself."""
        return key if key in self.scores[split] or self.fused else key.removesuffix(UNFUSED)

    def score(self, key: str, split: Split) -> float | None:
        return self.scores[split].get(self.stored_key(key, split))

    def volume_scores(self, key: str, split: Split) -> dict[str, float]:
        """One score of each volume that has it, by id."""
        key = self.stored_key(key, split)
        return {v.id: v.scores[key] for v in self.volumes[split] if key in v.scores}


def missing_folds(results: Sequence[Result]) -> list[int]:
    """The folds that the runs of one seed lack."""
    done = {result.fold for result in results}
    return [fold for fold in range(results[0].folds or 0) if fold not in done]


def merge_folds(results: Sequence[Result]) -> Repeat:
    """The repeat that the runs of one seed make up."""
    first = results[0]
    volumes = {s: [v for r in results for v in r.volumes if v.split == s] for s in SPLITS}
    if len(results) == 1:
        return Repeat(first.seed, first.fused, {"val": first.val, "test": first.test}, volumes)
    volumes = {split: _each_once(found) for split, found in volumes.items()}
    scores = {split: _pool(results, split, found) for split, found in volumes.items()}
    return Repeat(first.seed, first.fused, scores, volumes)


def by_key(records: Iterable[Mapping[str, float]]) -> dict[str, list[float]]:
    """The values of each key, from the records that have it."""
    values = defaultdict(list)
    for record in records:
        for key, value in record.items():
            values[key].append(value)
    return values


def average(records: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """The mean of each key, over the records that have it."""
    return {key: fmean(values) for key, values in by_key(records).items()}


def pool_values(score: Score, values: Sequence[float]) -> float:
    """The figure for several volumes: the sum of a count, and the mean of any other score."""
    return math.fsum(values) if score.pooling == "sum" else fmean(values)


def _each_once(volumes: Iterable[VolumeScores]) -> list[VolumeScores]:
    """A volume that is val in several folds gets the mean of its scores."""
    by_id = defaultdict(list)
    for volume in volumes:
        by_id[volume.id].append(volume)
    return [
        first.model_copy(update={"scores": average(v.scores for v in (first, *others))})
        if others
        else first
        for first, *others in by_id.values()
    ]


def _pool(results: Sequence[Result], split: Split, volumes: list[VolumeScores]) -> dict[str, float]:
    measured = [volume.scores for volume in volumes]
    by_volume, scores = by_key(measured), {}
    for key, by_fold in by_key(getattr(result, split) for result in results).items():
        score = describe_score(key, results[0].own_scores)
        scores[key] = pool_values(score, by_volume.get(key, by_fold))
    return scores | score_agreement(measured)


@dataclass(frozen=True)
class RowRuns:
    """The runs of one row.

    Attributes:
        runs: Those of its repeats, by seed and then fold. Without a whole seed, all that it has.
        missing_folds: By seed, what the seeds that are left out lack.
    """

    runs: tuple[FoundRun, ...]
    repeats: tuple[Repeat, ...]
    missing_folds: dict[int, list[int]]

    @property
    def origin(self) -> Origin:
        result = self.runs[0].result
        if result.parameters == 0:
            return "untrained"
        if result.kind != "run":
            return "given"
        return "paired" if all(run.result.paired for run in self.runs) else "trained"


def pool_runs(runs: Iterable[FoundRun]) -> dict[str, RowRuns]:
    """The rows of one protocol, by recipe. The rows of a recipe that has several are numbered."""
    ordered = sorted(with_shared_ids(runs), key=lambda run: (run.result.seed, run.result.fold or 0))
    rows = [row for alike in group_runs(ordered, model_key).values() for row in _by_commit(alike)]
    uses, seen = Counter(row[0].result.recipe for row in rows), Counter[str]()
    pools = {}
    for row in rows:
        recipe = row[0].result.recipe
        seen[recipe] += 1
        pools[recipe if uses[recipe] == 1 else f"{recipe}-{seen[recipe]}"] = pool_seeds(row)
    return pools


def pool_seeds(runs: Sequence[FoundRun]) -> RowRuns:
    """The row that the runs of one model make up."""
    seeds = {
        seed: [run.result for run in folds]
        for seed, folds in group_runs(runs, lambda result: result.seed).items()
    }
    lacking = {seed: folds for seed, results in seeds.items() if (folds := missing_folds(results))}
    whole = [run for run in runs if run.result.seed not in lacking]
    repeats = (merge_folds(results) for seed, results in seeds.items() if seed not in lacking)
    if withheld := {found for run in whole for found in _withheld(run.result)}:
        repeats = (_without(repeat, withheld) for repeat in repeats)
    return RowRuns(tuple(whole or runs), tuple(repeats), lacking)


def _withheld(result: Result) -> Iterator[tuple[Split, str]]:
    """The user's scores on which a run has failed. Its row must not gain by losing that run."""
    for split, score in product(SPLITS, result.own_scores):
        if (scores := getattr(result, split)) and score.key not in scores:
            yield split, score.key


def _without(repeat: Repeat, withheld: set[tuple[Split, str]]) -> Repeat:
    def kept(split: Split, scores: dict[str, float]) -> dict[str, float]:
        return {key: value for key, value in scores.items() if (split, key) not in withheld}

    volumes = {
        split: [v.model_copy(update={"scores": kept(split, v.scores)}) for v in found]
        for split, found in repeat.volumes.items()
    }
    scores = {split: kept(split, means) for split, means in repeat.scores.items()}
    return replace(repeat, scores=scores, volumes=volumes)


def with_shared_ids(runs: Iterable[FoundRun]) -> Iterator[FoundRun]:
    """Manifests may give one volume different ids. Volumes pair by id, so each keeps its first."""
    ids: dict[tuple[str, int], str] = {}
    taken: set[str] = set()
    for run in runs:
        volumes, seen = [], Counter[str]()
        for volume in run.result.volumes:
            if volume.image is not None:
                seen[volume.image] += 1
                if (key := (volume.image, seen[volume.image])) not in ids:
                    ids[key] = f"{volume.id} ({len(ids)})" if volume.id in taken else volume.id
                    taken.add(ids[key])
                if ids[key] != volume.id:
                    volume = volume.model_copy(update={"id": ids[key]})
            volumes.append(volume)
        yield replace(run, result=run.result.model_copy(update={"volumes": volumes}))


def _by_commit(runs: list[FoundRun]) -> list[list[FoundRun]]:
    """Commits are kept apart only if one seed shows that they give different models."""
    if len({(run.result.seed, run.result.fold) for run in runs}) == len(runs):
        return [runs]
    return list(group_runs(runs, lambda result: result.git_commit).values())
