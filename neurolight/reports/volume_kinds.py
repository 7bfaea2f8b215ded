"""The kinds of volume that a manifest's `kind` column names, such as faint and dense."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from neurolight.errors import InputError, suggest
from neurolight.reports.rankings import Ranking, Row
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.reports.statistics.pooling import (
    SPLITS,
    Split,
    by_key,
    pool_values,
    with_shared_ids,
)
from neurolight.reports.text import printable
from neurolight.runs.result import Result, VolumeScores
from neurolight.scores import describe_score, score_agreement


def keep_kind(
    protocols: Iterable[list[FoundRun]], kind: str, skipped: list[str]
) -> list[list[FoundRun]]:
    """Each protocol's runs, as if they had been scored on the volumes of one kind alone.

    Args:
        skipped: Gains a line on each protocol that has no such volume.
    """
    kept, known = [], set[str]()
    for protocol in protocols:
        runs = list(with_shared_ids(protocol))
        kinds = _kinds_by_id(runs)
        known.update(kinds.values())
        if ids := {name for name, found in kinds.items() if found == kind}:
            kept.append([replace(run, result=_restricted(run.result, ids)) for run in runs])
        else:
            others = f", nor have {len(runs) - 1} more runs of its protocol" if runs[1:] else ""
            skipped.append(f"{runs[0].path}: has no volume of the kind {kind!r}{others}")
    if not kept:
        remedy = "give the manifest a column 'kind', and score a run again with 'neurolight test'"
        remedy = suggest(kind, known) if known else remedy
        raise InputError(printable(f"no run has a volume of the kind {kind!r}; {remedy}"))
    return kept


def volumes_by_kind(ranking: Ranking) -> dict[str, list[str]]:
    """The ids of each kind, among the volumes that have the ranked score."""
    kinds = _kinds_by_id(run for row in ranking.rows for run in row.runs)
    split, ids = ranking.split or "val", dict[str, list[str]]()
    rows = ranking.rows if kinds else ()
    for name in dict.fromkeys(n for row in rows for n in row.volume_scores(ranking.metric, split)):
        if name in kinds:
            ids.setdefault(kinds[name], []).append(name)
    return ids


def score_by_kind(ranking: Ranking, row: Row, ids: dict[str, list[str]]) -> dict[str, float]:
    """A row's ranked score on each kind of `volumes_by_kind`, as the mean over its seeds."""
    scores = row.volume_scores(ranking.metric, ranking.split or "val") if ids else {}
    score = ranking.describe(ranking.metric)
    found = {kind: [scores[n] for n in names if n in scores] for kind, names in ids.items()}
    return {kind: pool_values(score, values) for kind, values in found.items() if values}


def _kinds_by_id(runs: Iterable[FoundRun]) -> dict[str, str]:
    """A run that records no kinds, as an older one does, takes them from the others."""
    return {v.id: v.volume_kind for run in runs for v in run.result.volumes if v.volume_kind}


def _restricted(result: Result, ids: set[str]) -> Result:
    volumes = [volume for volume in result.volumes if volume.id in ids]
    means: dict[str, Any] = {split: _pooled(result, split, volumes) for split in SPLITS}
    missing = [name for name in result.missing if name in ids]
    return result.model_copy(update={"volumes": volumes, "missing": missing, **means})


def _pooled(result: Result, split: Split, volumes: Sequence[VolumeScores]) -> dict[str, float]:
    """A score that is known only for the whole split is dropped."""
    measured = [volume.scores for volume in volumes if volume.split == split]
    scores = {
        key: pool_values(describe_score(key, result.own_scores), values)
        for key, values in by_key(measured).items()
        if key in getattr(result, split)
    }
    return scores | score_agreement(measured)
