import os
import sys
from functools import partial
from operator import call

import pytest
import torch

from neurolight.data import write_phantoms
from neurolight.errors import InputError
from neurolight.io import read_image
from neurolight.methods.evaluation import pool
from neurolight.methods.evaluation.pool import map_over_cores
from neurolight.runs import fit, load_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@pytest.fixture
def two_cores(monkeypatch):
    """Any work is shared out, while torch keeps its one thread and so its rounding."""

    def use():
        monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
        monkeypatch.setattr(pool, "_LEAST_SECONDS", 0)

    return use


def test_results_come_in_order_and_from_other_processes(two_cores):
    two_cores()
    assert map_over_cores(abs, range(-6, 0)) == [6, 5, 4, 3, 2, 1]
    first, *others = map_over_cores(call, [os.getpid] * 7)
    assert first == os.getpid()
    assert first not in others


def test_little_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr(pool, "_LEAST_SECONDS", 60)
    assert set(map_over_cores(call, [os.getpid] * 7)) == {os.getpid()}


@pytest.mark.parametrize(
    ("job", "message"),
    [(partial(read_image, "absent.tif"), r"^absent\.tif: "), (partial(os._exit, 1), "was killed")],
)
def test_a_workers_error_or_death_is_one_line(two_cores, job, message):
    two_cores()
    with pytest.raises(InputError, match=message):
        map_over_cores(call, [os.getpid, os.getpid, job])


def test_a_run_is_the_same_on_one_core_and_on_two(tiny, tmp_path, two_cores):
    manifest = write_phantoms(tmp_path / "data", shape=(16, 24, 24), train=1, val=3, test=1)
    settings = {"data.manifest": manifest, "data.steps_per_epoch": 12, "model.network.levels": 1}
    settings |= {"overlays": None, "trainer.precision": "32-true"}
    config = load_config("waveunet", tiny | settings)
    alone = fit(config, tmp_path / "alone")
    two_cores()
    shared = fit(config, tmp_path / "shared")
    assert (shared.threshold, shared.volumes) == (alone.threshold, alone.volumes)
    for name in (name for volume in alone.volumes for name in (volume.overlay, volume.tree)):
        assert (tmp_path / "shared" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()
