import resource
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from neurolight.errors import InputError
from neurolight.io import limits


@contextmanager
def only_left(size, kind=resource.RLIMIT_AS):
    """Let this process take `size` bytes more than it holds."""
    before, used = resource.getrlimit(kind), psutil.Process().memory_info()
    held = used.vms if kind == resource.RLIMIT_AS else used.data
    resource.setrlimit(kind, (held + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_guard_counts_what_is_left_under_a_ulimit(kind):
    with only_left(10**9, kind):
        limits.check_fits(Path("a.tif"), (100, 1000, 1000), 9)
        with pytest.raises(InputError, match=r"needs 1\.1 GB.* has 1\.0 GB for it; give less$"):
            limits.check_fits(Path("a.tif"), (100, 1000, 1000), 11, remedy="give less")
