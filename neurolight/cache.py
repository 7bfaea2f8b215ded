"""The cache's folder, the locks by which processes share it, and checking its files once."""

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock
from platformdirs import user_cache_path

from neurolight.errors import InputError

T = TypeVar("T")

_CLOCK_TICK = 1.0
"""In seconds. Two changes within so short a time may leave a file with one and the same stamp."""


def cache_root(folder: Path | str | None = None) -> Path:
    """`folder`, or else $NEUROLIGHT_CACHE, or else the user's cache folder."""
    root = folder or os.environ.get("NEUROLIGHT_CACHE") or user_cache_path("neurolight")
    return Path(root).expanduser()


def lock_entry(path: Path) -> AbstractContextManager[object]:
    """Wait until no other process is making this file or folder. A kill frees the lock."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(path.with_suffix(".lock")).acquire()
    except OSError as error:
        raise InputError(
            f"{path.parent}: the cache cannot be written ({error.strerror}); "
            "choose another folder with --data.cache or $NEUROLIGHT_CACHE"
        ) from error


def stamp(file: Path) -> tuple[int, ...]:
    """What changes whenever a file is written or replaced."""
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_once(read: Callable[[Path], T], file: Path) -> T:
    """`read(file)`, which this process calls again only if the file has been touched."""
    is_recent = abs(time.time() - file.stat().st_ctime) < _CLOCK_TICK
    return read(file) if is_recent else _remembered(read, file, stamp(file))


@lru_cache(maxsize=1 << 16)
def _remembered(read: Callable[[Path], Any], file: Path, stamp: tuple[int, ...]) -> Any:
    return read(file)
