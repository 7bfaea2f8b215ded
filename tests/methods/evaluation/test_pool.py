import os
import sys

import pytest
import torch

from neurolight.data import write_phantoms
from neurolight.errors import InputError
from neurolight.methods import Supervised
from neurolight.methods.evaluation import pool as cores
from neurolight.methods.evaluation.pool import map_over_cores
from neurolight.runs import fit, load_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@pytest.fixture
def two_cores(monkeypatch):
    """Any work is shared out, while torch keeps its one thread and so its rounding."""

    def use():
        monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
        monkeypatch.setattr(cores, "_LEAST_SECONDS", 0)

    return use


def test_results_come_in_order_from_other_processes(two_cores):
    two_cores()
    squares, processes = zip(*map_over_cores(lambda n: (n * n, os.getpid()), range(7)), strict=True)
    assert squares == (0, 1, 4, 9, 16, 25, 36)
    assert len(set(processes)) == 3


def test_little_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(cores, "_LEAST_SECONDS", 60)
    assert set(map_over_cores(lambda _: os.getpid(), range(7))) == {os.getpid()}


def test_a_workers_error_is_raised_as_it_is(two_cores):
    def work(number):
        if number == 3:
            raise InputError("three is refused")

    two_cores()
    with pytest.raises(InputError, match=r"^three is refused$"):
        map_over_cores(work, range(5))


def test_a_run_is_the_same_on_one_core_and_on_two(tiny, tmp_path, two_cores):
    manifest = write_phantoms(tmp_path / "data", shape=(16, 32, 32), train=1, val=3, test=3)
    settings = {"data.manifest": manifest, "data.steps_per_epoch": 12, "model.network.levels": 2}
    config = load_config("waveunet", tiny | settings)
    alone = fit(config, tmp_path / "alone")
    two_cores()
    shared = fit(config, tmp_path / "shared")
    assert (shared.threshold, shared.volumes) == (alone.threshold, alone.volumes)
    for name in (name for volume in alone.volumes for name in (volume.overlay, volume.tree)):
        assert (tmp_path / "shared" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()


def test_a_method_that_traces_in_its_own_way_does_so_in_its_own_process():
    class Counting(Supervised):
        def trace(self, image, probability, *, threshold=None):
            self.calls += 1

    class Plain(Supervised):
        pass

    assert Plain(torch.nn.Conv3d(1, 2, 1))._traces_as_shipped
    assert not Counting(torch.nn.Conv3d(1, 2, 1))._traces_as_shipped
