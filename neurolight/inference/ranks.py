"""The processes that torchrun has started, which share a large volume's tiles."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from neurolight.volumes.streaming import Workers

# The other ranks wait while the first reads the whole volume.
_TIMEOUT = timedelta(days=7)


class _Ranks(Workers):
    def __init__(self) -> None:
        self.rank, self.count = distributed.get_rank(), distributed.get_world_size()

    def broadcast(self, value: Any) -> Any:
        distributed.broadcast_object_list(values := [value], src=0)
        return values[0]

    def gather(self, value: Any) -> list[Any]:
        values = [None] * self.count if self.rank == 0 else None
        distributed.gather_object(value, values, dst=0)
        return values or []


def current_ranks() -> Workers:
    """Those of torch.distributed, or else this process alone."""
    is_joined = distributed.is_available() and distributed.is_initialized()
    return _Ranks() if is_joined and distributed.get_world_size() > 1 else Workers()


@contextmanager
def launched_ranks() -> Iterator[Workers]:
    """Join the processes that RANK and WORLD_SIZE describe, each with a GPU of its own if any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or distributed.is_initialized():
        yield current_ranks()
        return
    if torch.cuda.is_available():
        torch.cuda.set_device(int(os.environ.get("LOCAL_RANK", 0)))
    distributed.init_process_group("gloo", timeout=_TIMEOUT)
    try:
        yield current_ranks()
    finally:
        distributed.destroy_process_group()
