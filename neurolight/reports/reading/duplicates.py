"""Which runs are of one model, and which of those are copies of each other."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import TypeVar

from neurolight.reports.reading.run_folders import FoundRun
from neurolight.runs.result import Result

Key = TypeVar("Key", bound=Hashable)


def without_repeats(found: Iterable[FoundRun], skipped: list[str]) -> list[FoundRun]:
    """Drop debugging runs, and keep one run for each model, seed and fold.

    Two runs of one seed are both kept only if their scores and their commits differ.
    """
    runs, real = [], []
    for run in found:
        if flags := run.result.debugging:
            skipped.append(f"{run.path}: is a debugging run, cut short by trainer.{flags[0]}")
        else:
            real.append(run)
    for namesakes in group_runs(real, lambda r: (model_key(r), r.seed, r.fold)).values():
        kept: list[FoundRun] = []
        for run in namesakes:
            copies = [at for at, held in enumerate(kept) if _agree(held.result, run.result)]
            commits = [held.result.git_commit for held in kept]
            if copies:
                kept[copies[0]] = _merge_copies(kept[copies[0]], run)
            elif run.result.git_commit in commits:
                at = commits.index(run.result.git_commit)
                skipped.append(
                    f"{run.path}: repeats the recipe and seed of {kept[at].path} with other "
                    "scores; a seed counts once"
                )
                kept[at] = _with_copy(kept[at], run.result)
            else:
                kept.append(run)
        runs += kept
    return runs


def group_runs(runs: Iterable[FoundRun], key: Callable[[Result], Key]) -> dict[Key, list[FoundRun]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run.result)].append(run)
    return groups


def model_key(result: Result) -> Hashable:
    """What the runs of one row have in common."""
    return result.protocol, result.recipe, result.parameters, frozenset(result.code.items())


def _agree(a: Result, b: Result) -> bool:
    """Whether the scores that both hold are equal, but for the rounding of single precision."""
    return all(
        math.isclose(theirs.get(key, score), score, rel_tol=1e-5, abs_tol=2e-6)
        for ours, theirs in ((a.val, b.val), (a.test, b.test))
        for key, score in ours.items()
    )


def _merge_copies(first: FoundRun, second: FoundRun) -> FoundRun:
    """Of two copies, keep the one with more scores, or else the one with overlays."""

    def completeness(run: FoundRun) -> tuple[int, bool]:
        return len(run.result.val) + len(run.result.test), run.has_overlays()

    if completeness(second) > completeness(first):
        first, second = replace(second, copies=first.copies), first
    return _with_copy(first, second.result)


def _with_copy(run: FoundRun, copy: Result) -> FoundRun:
    is_new = all(copy.sweep != held.sweep for held in run.all_results)
    return replace(run, copies=(*run.copies, copy)) if is_new else run
