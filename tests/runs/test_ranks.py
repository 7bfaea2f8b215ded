"""Two real gloo processes, under each launcher."""

import json

import pytest
import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from processes import assert_same, finish, start, weights

from neurolight.runs import load_run, read_result

SMALL = {"model.network.width": 2, "model.network.levels": 1, "model.threshold": 0.5}


@pytest.fixture
def command(tiny, flags, tmp_path):
    def words(config, settings=SMALL):
        ranks = {"trainer.devices": 2, "trainer.callbacks": json.dumps(["processes.Witness"])}
        return ["fit", f"--config={config}", f"--out={tmp_path}", *flags(tiny | ranks | settings)]

    return words


def assert_ranks_trained_as_one(folder):
    first, second = (torch.load(folder / f"rank-{rank}.pt") for rank in (0, 1))
    assert not {*map(tuple, first["cubes"])} & {*map(tuple, second["cubes"])}
    assert_same(first["state"], second["state"])
    # One val volume is fewer than the ranks, and three test volumes are an odd number.
    shared, alone = read_result(folder), load_run(folder).test()
    assert shared.hardware["devices"] == 2
    assert shared.val == pytest.approx(alone.val, rel=1e-3)
    assert shared.test == pytest.approx(alone.test, rel=1e-3)


def test_vcv_rl_trains_with_trainer_devices_though_pools_are_empty(command, tmp_path):
    sparse = {"data.cube": [4, 8, 8], "data.foreground_share": 0.1, "data.steps_per_epoch": 10}
    printed = finish(start(*command("vcv-rl", SMALL | sparse), "--json"))
    assert json.loads(printed)["method"] == "vcv-rl"
    assert_ranks_trained_as_one(tmp_path)
    assert weights(tmp_path)["auxiliary.descriptors"].any(dim=1).all()


def test_the_label_free_loop_trains_under_torchrun(command, tmp_path):
    settings = {"model.network.width": 2, "data.steps_per_epoch": 30, "model.optimizer.lr": 0.03}
    address = f"--master-port={find_free_network_port()}"
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", address]
    finish(start(*command("neurite-mining", settings), launcher=torchrun))
    assert_ranks_trained_as_one(tmp_path)
    assert len(list(tmp_path.glob("rounds/2/*.h5"))) == 2


def test_waveunet_trains_with_the_variables_that_slurm_sets(command, tmp_path):
    job = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2", "SLURM_JOB_NAME": "fit"}
    job |= {"SLURM_NODEID": "0", "SLURM_JOB_ID": "7", "OMP_NUM_THREADS": "1"}
    job |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    tasks = [
        start(*command("waveunet"), env=job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank})
        for rank in "01"
    ]
    assert [bool(finish(task)) for task in tasks] == [True, False]
    assert_ranks_trained_as_one(tmp_path)
