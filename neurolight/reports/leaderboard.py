"""Pool runs over their seeds, and rank them within each protocol."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from neurolight.errors import InputError, suggest
from neurolight.reports.names import name_recipes, plain_name
from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.reading.duplicates import group_runs
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.reports.reading.sources import GatheredResults, gather_results, warn_of_skipped
from neurolight.reports.statistics.evidence import INTERVALS, Evidence, Interval, Scores
from neurolight.reports.statistics.pooling import SPLITS, Split, pool_runs
from neurolight.reports.text import flatten_as_text, printable
from neurolight.reports.volume_kinds import keep_kind
from neurolight.runs.result import Leak
from neurolight.scores import (
    COSTS,
    MATCHED_F1,
    RANKING,
    SCORES,
    SKELETON_F1,
    UNFUSED,
    describe_score,
    keys_of,
    require_ranking,
)

_UNSET = "unset"
_HASHES = {
    "val_data": "the val data differs",
    "test_data": "the test data differs",
    "data": "the data differs, or is dealt into other folds",
}


def build_leaderboard(
    paths: Iterable[str | Path] | GatheredResults,
    *,
    wandb: Iterable[str] = (),
    metric: str | None = None,
    split: Split = "test",
    baseline: str | None = None,
    margin: float | None = None,
    interval: Interval = "volumes",
    title: str | None = None,
    volume_kind: str | None = None,
    against: Iterable[str] = (),
) -> Leaderboard:
    """Rank the runs below some paths. A damaged file is logged and skipped.

    Args:
        paths: Run folders, folders above them, result files, or packs. Or what has been read of
            those and of W&B already.
        wandb: Projects, as ENTITY/PROJECT, whose runs are ranked too.
        metric: The key of the score that ranks them. By default it is matched_f1, or skeleton_f1
            in a table where some run has only that. With sparse labels it is voxel_f1.
        split: Whose volumes that score is of.
        baseline: The row to compare the others with, by its name or by words of it that no other
            has. By default, and in a ranking that lacks it, the best on val.
        margin: Rows whose scores differ by less count as the same. By default, the score's own.
        interval: Whether intervals and verdicts cover seeds and `volumes`, or `seeds` alone.
        title: A heading for the whole board.
        volume_kind: Rank on the volumes whose manifest column `kind` has this value, and no others.
        against: Further objectives, for a Pareto front: `parameters`, `training_seconds` or scores.
    """
    found = paths if isinstance(paths, GatheredResults) else gather_results(paths, wandb)
    if split not in SPLITS:
        raise InputError(f"there is no split {split!r} to rank by; {suggest(split, SPLITS)}")
    if interval not in INTERVALS:
        raise InputError(f"there is no interval {interval!r}; {suggest(interval, INTERVALS)}")
    if margin is not None and not 0 <= margin < math.inf:
        raise InputError(f"the margin is {margin}; give a difference in score of 0 or more")
    runs, skipped = found.runs, list(found.skipped)
    known = {*SCORES, *(key + UNFUSED for key in keys_of("tree"))}
    known.update(*(run.result.val | run.result.test for run in runs))
    if metric is not None and metric not in known:
        raise InputError(printable(f"no run has the score {metric!r}; {suggest(metric, known)}"))
    against = (against,) if isinstance(against, str) else tuple(against)
    if unknown := [key for key in against if key not in known and key not in COSTS]:
        remedy = suggest(unknown[0], [*COSTS, *known])
        raise InputError(printable(f"no run has the score or cost {unknown[0]!r}; {remedy}"))
    own = [score for run in runs for score in run.result.own_scores]
    require_ranking(describe_score(key, own) for key in (metric or MATCHED_F1, *against))
    protocols = list(group_runs(runs, lambda result: result.protocol).values())
    if volume_kind is not None:
        protocols = keep_kind(protocols, volume_kind, skipped)
    warn_of_skipped(skipped)

    rankings = [
        _ranked(replace(_tabulate(runs, metric, split, margin, interval, baseline), leak=leak))
        for protocol in protocols
        for leak, runs in _by_leak(protocol, split).items()
    ]
    rankings.sort(key=lambda r: (bool(r.leak), r.split is None, r.split != split, -r.run_count))
    if baseline is not None and not any(row_named(r.rows, baseline) for r in rankings):
        remedy = suggest(baseline, [row.name for row in rankings[0].rows[:20]])
        raise InputError(printable(f"the baseline {baseline!r} names no single row; {remedy}"))
    reference = rankings[0].protocol_parts
    rankings = [
        replace(r, differences=compare_protocols(r.protocol_parts, reference), against=against)
        for r in rankings
    ]
    parts = tuple(rankings), tuple(skipped), tuple(found.unfinished)
    return Leaderboard(metric or rankings[0].metric, split, *parts, title, volume_kind)


def rank_by(ranking: Ranking, key: str) -> Ranking:
    """The same rows, ranked and compared by another of `ranking.score_keys`."""
    if not any(key in row.scores[ranking.split or "val"] for row in ranking.rows):
        remedy = suggest(key, ranking.score_keys)
        raise InputError(printable(f"no row has the score {key!r}; {remedy}"))
    require_ranking([ranking.describe(key)])
    return _ranked(replace(ranking, metric=key, in_place_of=None))


def _by_leak(runs: Sequence[FoundRun], split: Split) -> dict[Leak | None, list[FoundRun]]:
    """A recipe counts as leaked if any of its runs is, on the split that will rank it."""
    results = [run.result for run in runs]
    split = next((s for s in (split, *SPLITS) if any(getattr(r, s) for r in results)), split)
    leaks = {result.recipe: leak for result in results if (leak := result.leak(split))}
    return group_runs(runs, lambda result: leaks.get(result.recipe))


def _tabulate(
    runs: Sequence[FoundRun],
    asked: str | None,
    wanted: Split,
    margin: float | None,
    interval: Interval,
    baseline: str | None,
) -> Ranking:
    """The rows of one protocol, not yet ranked."""
    pools = pool_runs(runs)
    repeats = [repeat for pool in pools.values() for repeat in pool.repeats]
    split = next((s for s in (wanted, *SPLITS) if any(r.scores[s] for r in repeats)), None)
    metric = _choose_metric(asked, [repeat.scores[split or wanted] for repeat in repeats])
    evidence = Evidence(pools, interval, metric, margin)
    names = name_recipes({key: [run.result for run in pool.runs] for key, pool in pools.items()})
    rows = tuple(
        Row(
            names[recipe],
            recipe,
            pool.runs,
            {each: Scores(evidence, recipe, each) for each in SPLITS},
            evidence=evidence,
        )
        for recipe, pool in pools.items()
    )
    first = runs[0].result
    ranking = Ranking(first.protocol, first.protocol_parts, metric, split, rows, {}, None, baseline)
    usual = asked or MATCHED_F1
    return ranking if metric == usual else replace(ranking, in_place_of=usual)


def _choose_metric(asked: str | None, seeds: Sequence[Mapping[str, float]]) -> str:
    """The one that was asked for, unless it is of `RANKING` and no seed has it."""
    if asked is None and any(SKELETON_F1 in seed and MATCHED_F1 not in seed for seed in seeds):
        return SKELETON_F1
    if (asked := asked or MATCHED_F1) not in RANKING:
        return asked
    known = {key for seed in seeds for key in seed}
    return next((key for key in RANKING[RANKING.index(asked) :] if key in known), asked)


def _ranked(ranking: Ranking) -> Ranking:
    metric, split = ranking.metric, ranking.split or "val"
    rows = [
        replace(row, rank=None, difference=None, rank_range=None)
        for row in sorted(ranking.rows, key=lambda row: row.name)
    ]
    unranked = [row for row in rows if metric not in row.scores[split]]
    rows = _order(ranking, rows, split)
    if len(rows) < 2:
        return replace(ranking, rows=(*rows, *unranked), baseline=None)

    named = row_named(rows, ranking.asked_baseline) if ranking.asked_baseline else None
    # The first row won partly by luck on its split, which would inflate every gap to it.
    base = named or (_order(ranking, rows, "val") or rows)[0]
    comparison, at = base.evidence.comparison(metric, split)
    rows = [
        replace(
            row,
            difference=None if row.recipe == base.recipe else ranking.between(row, base),
            rank_range=comparison.rank_ranges[at[row.recipe]],
        )
        for row in rows
    ]
    return replace(ranking, rows=(*rows, *unranked), baseline=base.name)


def _order(ranking: Ranking, rows: Sequence[Row], split: Split) -> list[Row]:
    """Those that have the ranked score on this split, with their ranks by it."""
    means = [(mean, row) for row in rows if (mean := row.mean(ranking.metric, split)) is not None]
    means.sort(key=itemgetter(0), reverse=not ranking.describe(ranking.metric).lower_is_better)
    ranks: dict[float, int] = {}
    return [
        replace(row, rank=ranks.setdefault(mean, at)) for at, (mean, row) in enumerate(means, 1)
    ]


def row_named(rows: Sequence[Row], name: str) -> Row | None:
    """The ranked row of this name, or else the only one whose name has these words."""
    rows = [row for row in rows if row.rank]
    found = [row for row in rows if row.name == name]
    found = found or [row for row in rows if any(f" {name} " in f" {n} " for n in _names(row))]
    return found[0] if len(found) == 1 else None


def _names(row: Row) -> list[str]:
    return [row.name, *(plain_name(copy) for run in row.runs for copy in run.copies)]


def compare_protocols(parts: Mapping[str, Any], reference: Mapping[str, Any]) -> dict[str, str]:
    """A phrase on each of the `protocol_parts` that differs from the reference's, by its key."""
    if ("folds" in parts) != ("folds" in reference):
        # Their hashes are of different things, so they do not show whether the data differs.
        rest = compare_protocols(_without_data(parts), _without_data(reference))
        return {"folds": f"{_splitting(parts)}, not {_splitting(reference)}"} | rest
    return {
        key: _describe(key, parts.get(key, _UNSET), reference.get(key, _UNSET))
        for key in {**reference, **parts}
        if parts.get(key, _UNSET) != reference.get(key, _UNSET)
    }


def _without_data(parts: Mapping[str, Any]) -> dict[str, Any]:
    return {key: part for key, part in parts.items() if key not in (*_HASHES, "folds")}


def _splitting(parts: Mapping[str, Any]) -> str:
    return f"a cross-validation in {parts['folds']} folds" if "folds" in parts else "a fixed split"


def _describe(part: str, value: Any, reference: Any) -> str:
    if part in _HASHES:
        return _HASHES[part]
    ours, theirs = flatten_as_text({part: value}), flatten_as_text({part: reference})
    # Settings that only one side has follow from another class, which is named.
    shared = [key for key in ours if key in theirs and ours[key] != theirs[key]]
    return "; ".join(
        f"{key.replace('.init_args', '')} is {ours.get(key, _UNSET)}, not {theirs.get(key, _UNSET)}"
        for key in shared or sorted(ours.keys() ^ theirs.keys())
    )
