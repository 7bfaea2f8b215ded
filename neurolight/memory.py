"""How much memory this process may use, and how much of that is left."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_bytes() -> float:
    """The machine's memory, or the lower limit of a container, a SLURM job or `ulimit`."""
    return min(limit for limit, _ in _limits_and_use())


def free_bytes() -> float:
    """What this process may take on top of what it holds."""
    return max(min(limit - used for limit, used in _limits_and_use()), 0)


def _limits_and_use() -> Iterator[tuple[float, int]]:
    """Each limit, and how much of what it counts this process holds."""
    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    # SLURM may enforce its limit by polling, with no cgroup. 0 means the whole node.
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_MEM_PER_NODE", "")) * 2**20 or math.inf)
    yield min(limits), used.rss
    if psutil.LINUX:
        for kind, held in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := psutil.Process().rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit, held


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and of each above it, under version 2 or version 1."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (own := Path(group.lstrip("/"))), *own.parents:
            with suppress(OSError, ValueError):  # it is absent, or says "max"
                yield int((_CGROUPS / top / folder / name).read_text())
