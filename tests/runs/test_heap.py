import platform
import subprocess
import sys

import pytest

from neurolight.runs import heap

RESIDENT_PAGES = """
from pathlib import Path
from neurolight.runs.heap import reused_memory

def after_a_large_array():
    b"1" * (200 << 20)
    print(Path("/proc/self/statm").read_text().split()[1])

after_a_large_array()
with reused_memory():
    after_a_large_array()
after_a_large_array()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it tunes glibc alone")
def test_freed_memory_is_kept_inside_the_context_and_no_longer():
    pages = subprocess.check_output([sys.executable, "-c", RESIDENT_PAGES]).split()
    before, inside, after = map(int, pages)
    assert inside > 3 * max(before, after)


def test_another_c_library_is_left_alone(monkeypatch):
    opened = []
    monkeypatch.setattr(platform, "libc_ver", lambda: ("", ""))
    monkeypatch.setattr(heap.ctypes, "CDLL", opened.append)
    with heap.reused_memory():
        assert not opened
