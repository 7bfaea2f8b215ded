"""Two real gloo processes, under each launcher."""

import json

import pytest
import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from processes import assert_same, finish, start, weights
from timm.layers import BatchNormAct2d

from neurolight.config.settings import TrainerSettings
from neurolight.data import CubeDataModule, read_manifest
from neurolight.data.store import StoredMask
from neurolight.methods.label_free.guard import gains
from neurolight.runs import load_run, read_result
from neurolight.runs.devices import SyncPlainBatchNorm
from neurolight.runs.trainer import make_trainer

pytestmark = pytest.mark.slow

SMALL = {"model.network.width": 2, "model.network.levels": 1, "model.threshold": 0.5}


@pytest.fixture
def command(tiny, phantoms, flags, tmp_path):
    def words(config, settings=SMALL):
        ranks = {"trainer.devices": 2, "trainer.callbacks": json.dumps(["processes.Witness"])}
        ranks["data.manifest"] = phantoms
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
    sparse["model.auxiliary.descriptor"] = "relaxed"
    printed = finish(start(*command("vcv-rl", SMALL | sparse), "--json"))
    assert json.loads(printed)["method"] == "vcv-rl"
    assert_ranks_trained_as_one(tmp_path)
    assert weights(tmp_path)["auxiliary.descriptors"].any(dim=1).all()


def test_the_label_free_loop_trains_under_torchrun_and_shares_its_labels(
    command, phantoms, tmp_path
):
    settings = {"model.network": "UNet3D", **SMALL, "model.optimizer.lr": 0.03}
    # With the balanced loss, so few steps are enough to predict something.
    settings |= {"data.steps_per_epoch": 30, "model.loss.foreground_weight": "balanced"}
    settings["model.guard"] = False
    address = f"--master-port={find_free_network_port()}"
    torchrun = ["-m", "torch.distributed.run", "--nproc-per-node=2", address]
    finish(start(*command("neurite-mining", settings), launcher=torchrun))
    assert_ranks_trained_as_one(tmp_path)
    labels = [StoredMask(path)[...] for path in sorted(tmp_path.glob("rounds/3/*.h5"))]
    last_round = read_result(tmp_path).rounds[1]
    assert last_round["change"] > 0
    assert last_round["voxels"] == sum(mask.sum() for mask in labels)
    # The second volume was the second rank's, which must have predicted with the saved network.
    run = load_run(tmp_path, checkpoint="round-2")
    image = read_manifest(phantoms)[1].read_image()
    assert (labels[1] == run.model.loop.refine.refine(image, run.predict(image))).all()


def test_two_ranks_share_the_guards_volumes_and_agree_on_its_verdict(command, phantoms, tmp_path):
    settings = {"model.network": "UNet3D", **SMALL, "model.optimizer.lr": 0.03}
    settings |= {"data.steps_per_epoch": 30, "trainer.max_epochs": 1, "trainer.devices": 2}
    finish(start(*command("neurite-mining", settings)))
    method, lengths = load_run(tmp_path, checkpoint="round-1").model, 0
    verdict, method.guard.shift = (method.guard.gain, method.guard.shift), 0
    with method.predicting():
        for volume in CubeDataModule(phantoms).volumes("train"):
            first = StoredMask(tmp_path / f"rounds/1/{volume.entry.id}.h5")[...]
            lengths += gains(method, volume.read_image(), first, None)
    method.guard.adopt(lengths)
    assert method.guard.gain > -1
    assert verdict == pytest.approx((method.guard.gain, method.guard.shift), abs=0.01)


def test_waveunet_trains_with_the_variables_that_slurm_sets(command, phantoms, tmp_path):
    job = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2", "SLURM_JOB_NAME": "fit"}
    job |= {
        "SLURM_STEP_NUM_TASKS": "2",
        "SLURM_NODEID": "0",
        "SLURM_JOB_ID": "7",
        "OMP_NUM_THREADS": "1",
    }
    job |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    free = SMALL | {"model.threshold": "null", "data.steps_per_epoch": 10}
    free["evaluation.metrics"] = json.dumps(["torchmetrics.classification.BinaryAUROC"])
    tasks = [
        start(*command("waveunet", free), env=job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank})
        for rank in "01"
    ]
    assert [bool(finish(task)) for task in tasks] == [True, False]
    assert_ranks_trained_as_one(tmp_path)
    run = load_run(tmp_path)
    run.model.threshold, val = 0.5, CubeDataModule(phantoms).scored("val")
    run.model.evaluator.score(make_trainer(TrainerSettings()), run.model, val, calibrate=True)
    assert run.model.threshold == run.result.threshold != 0.5


def test_two_nodes_of_torchrun_resume_after_one_rank_is_killed(command, tmp_path):
    def launch():
        port = f"--master-port={find_free_network_port()}"
        torchrun = ["-m", "torch.distributed.run", "--nnodes=2", "--master-addr=127.0.0.1", port]
        return [start(*words, launcher=[*torchrun, f"--node-rank={node}"]) for node in (0, 1)]

    kill = {"class_path": "processes.Sigkill", "init_args": {"step": 4, "rank": 1}}
    nodes = {"trainer.devices": 1, "trainer.num_nodes": 2}
    callbacks = {"trainer.callbacks": json.dumps(["processes.Witness", kill])}
    words = command("waveunet", SMALL | nodes | callbacks)
    for node in launch():
        node.communicate(timeout=300)
        assert node.returncode
    assert [bool(finish(node)) for node in launch()] == [True, False]
    assert_ranks_trained_as_one(tmp_path)
    assert len(torch.load(tmp_path / "rank-1.pt")["cubes"]) == 3 * 2  # the second epoch alone


def test_nodes_that_are_started_by_hand_train_as_one(command, tmp_path):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    strategy = {"trainer.strategy": "DDPStrategy", "trainer.strategy.timeout": "0:04:00"}
    words = command("waveunet", SMALL | strategy | {"trainer.devices": 1, "trainer.num_nodes": 2})
    nodes = [start(*words, env=meeting | {"NODE_RANK": node}) for node in "01"]
    assert [bool(finish(node)) for node in nodes] == [True, False]
    assert_ranks_trained_as_one(tmp_path)


def test_synchronising_batch_norm_keeps_timms_activations():
    model = torch.nn.Sequential(torch.nn.BatchNorm2d(2), BatchNormAct2d(2))
    kinds = [type(layer) for layer in SyncPlainBatchNorm().apply(model)]
    assert kinds == [torch.nn.SyncBatchNorm, BatchNormAct2d]
