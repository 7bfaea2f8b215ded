"""The process pool that traces, scores and draws on the cores that torch leaves idle."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import TypeVar

import torch

from neurolight.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_MOST_WORKERS = 8
_LEAST_SECONDS = 0.4
"""Less work than this does not repay the start of processes."""


def most_workers() -> int:
    """As many as torch has threads, up to a limit."""
    return min(torch.get_num_threads(), _MOST_WORKERS)


def map_over_cores(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[work(item) for item in items]`, in as many processes as torch has threads.

    `OMP_NUM_THREADS` and a sweep's share of the cores thus hold. Both arguments are pickled.
    """
    # The first item tells the time. It also loads the compiled code that the workers inherit.
    start = time.perf_counter()
    results, rest = [work(item) for item in items[:1]], items[1:]
    workers = min(most_workers(), len(rest))
    is_worth_it = workers > 1 and (time.perf_counter() - start) * len(rest) >= _LEAST_SECONDS
    # Any other start than a fork would run a user's script again, and only Linux forks safely.
    if not is_worth_it or sys.platform != "linux" or multiprocessing.current_process().daemon:
        return results + [work(item) for item in rest]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker)
    with pool, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork")
        try:
            return results + list(pool.map(work, rest))
        except BrokenProcessPool as error:
            raise InputError(
                "a process that scores volumes was killed, as when memory runs out; with "
                "OMP_NUM_THREADS=1 they are scored one at a time"
            ) from error


def end_with_parent() -> None:
    """A process that outlived a killed parent would keep its run folder locked."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    end_with_parent()
