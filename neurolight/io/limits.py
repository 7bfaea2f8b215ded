"""The sizes beyond which a file is refused. They are checked before anything is allocated."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from neurolight.errors import LocatedError

MOST_VOXELS = 2**44
MOST_PLANE_PIXELS = 2**32
MOST_TEXT_BYTES = 2**31

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def check_header(path: Path, shape: Sequence[int], plane: Sequence[int]) -> None:
    if math.prod(shape) > MOST_VOXELS or math.prod(plane) > MOST_PLANE_PIXELS:
        raise LocatedError(
            path,
            f"claims the shape {tuple(shape)}, over the limit of {MOST_VOXELS:,} voxels or "
            f"{MOST_PLANE_PIXELS:,} in a plane; if its header is sound, cut it into parts",
        )


def check_fits(path: Path, shape: Sequence[int], bytes_each: int) -> None:
    """Raise if an array of this shape is larger than the memory that may be used."""
    if (needed := math.prod(shape) * bytes_each) > (memory := memory_bytes()):
        raise LocatedError(
            path,
            f"needs {needed / 1e9:,.1f} GB for its shape {tuple(shape)}, and this machine "
            f"has {memory / 1e9:.1f}; crop it, or use a command that streams into .zarr or .h5",
        )


def memory_bytes() -> float:
    """The machine's memory, or the lower limit of a container or a SLURM job."""
    limits = [math.inf, *_cgroup_limits()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    # SLURM may enforce its limit by polling, with no cgroup. 0 means the whole node.
    with suppress(ValueError):
        limits.append(int(os.environ.get("SLURM_MEM_PER_NODE", "")) * 2**20 or math.inf)
    return min(limits)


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
