"""Freed memory kept for the next step or tile, where the C library is glibc.

By default it maps each large tensor anew and unmaps it when freed, so the kernel must zero every
page of every feature map. On a CPU that can take as long as the convolutions.
"""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4
_KEEPING = {_MMAP_MAX: 0, _TRIM_THRESHOLD: 2**31 - 1}
# Any call of mallopt fixes the thresholds, so they are left where glibc's own tuning would end.
_USUAL = {_MMAP_MAX: 65_536, _MMAP_THRESHOLD: 32 << 20, _TRIM_THRESHOLD: 64 << 20}


@contextmanager
def reused_memory(enabled: bool = True) -> Iterator[None]:
    """Keep what is freed inside the context, and give it back to the system at its end."""
    if not enabled or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    for setting in _KEEPING.items():
        libc.mallopt(*setting)
    try:
        yield
    finally:
        for setting in _USUAL.items():
            libc.mallopt(*setting)
        libc.malloc_trim(0)
