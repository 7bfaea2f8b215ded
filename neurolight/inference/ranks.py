"""The processes that torchrun has started, which share a large volume's tiles."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import torch
from torch import distributed

# The other ranks wait while the first reads the whole volume.
_PATIENCE = timedelta(days=7)


@dataclass(frozen=True)
class Ranks:
    """This process's place among them. Alone, it is the first of one."""

    rank: int = 0
    count: int = 1

    @classmethod
    def current(cls) -> Self:
        if distributed.is_available() and distributed.is_initialized():
            return cls(distributed.get_rank(), distributed.get_world_size())
        return cls()

    def from_first(self, value: Any) -> Any:
        """The first rank's `value`, on all."""
        values = [value]
        if self.count > 1:
            distributed.broadcast_object_list(values, src=0)
        return values[0]

    def to_first(self, value: Any) -> list[Any]:
        """Each rank's `value` on the first, and nothing on the others."""
        if self.count == 1:
            return [value]
        values = [None] * self.count if self.rank == 0 else None
        distributed.gather_object(value, values, dst=0)
        return values or []


@contextmanager
def launched_ranks() -> Iterator[Ranks]:
    """Join the processes that RANK and WORLD_SIZE describe, each with a GPU of its own if any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or distributed.is_initialized():
        yield Ranks.current()
        return
    if torch.cuda.is_available():
        torch.cuda.set_device(int(os.environ.get("LOCAL_RANK", 0)))
    distributed.init_process_group("gloo", timeout=_PATIENCE)
    try:
        yield Ranks.current()
    finally:
        distributed.destroy_process_group()
