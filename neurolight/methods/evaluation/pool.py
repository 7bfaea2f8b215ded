"""Tracing and drawing on the cores that torch would otherwise leave idle."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing import current_process
from typing import Any, TypeVar

import torch
from torch.utils.data import DataLoader, Dataset

T = TypeVar("T")
R = TypeVar("R")

_MOST_WORKERS = 8
_LEAST_SECONDS = 0.4
"""Less work than this does not repay the start of processes."""


def worker_count() -> int:
    """As many as torch has threads, so `OMP_NUM_THREADS` and a sweep's share of cores hold."""
    can_fork = sys.platform == "linux" and not current_process().daemon
    return min(torch.get_num_threads(), _MOST_WORKERS) if can_fork else 1


def map_over_cores(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[work(item) for item in items]`, in forked processes if that is worth it.

    `work` may thus be any closure, but what it changes in memory is lost.
    """
    # The first item tells the time. It also loads what each process would load for itself.
    start = time.perf_counter()
    results, rest = [work(item) for item in items[:1]], items[1:]
    workers = min(worker_count(), len(rest))
    if workers < 2 or (time.perf_counter() - start) * len(rest) < _LEAST_SECONDS:
        return results + [work(item) for item in rest]
    # A DataLoader's workers leave torch's threads alone, and end when their parent is killed.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This DataLoader will create|.*use of fork")
        loader = DataLoader(
            _Jobs(work, rest),
            batch_size=None,
            collate_fn=list,
            num_workers=workers,
            multiprocessing_context="fork",
            prefetch_factor=len(rest),
            generator=torch.Generator(),  # or it would draw from the global one
        )
        outcomes = list(loader)
    # What has failed is done again here, so that its own error is raised.
    return results + [
        outcome[0] if outcome else work(item) for outcome, item in zip(outcomes, rest, strict=True)
    ]


@dataclass
class _Jobs(Dataset[list[Any]]):
    """Each item's result in a list, which is empty if the work has failed."""

    work: Callable[[Any], Any]
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> list[Any]:
        try:
            return [self.work(self.items[index])]
        except Exception:
            return []
