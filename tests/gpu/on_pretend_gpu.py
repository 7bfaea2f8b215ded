"""Tests that need the pretend GPU. test_pretend_gpu.py runs them in processes of their own."""

import os
from pathlib import Path

import numpy as np
import pytest
import torch
from gpu import pretend
from lightning import Callback

from neurolight import InputError, losses
from neurolight.data import make_phantom, write_phantoms
from neurolight.io import Image
from neurolight.runs import fit, load_config, load_run

UNET = {"model.network": "UNet3D", "model.network.width": 2, "model.network.levels": 2}
LOSSES = (
    "CrossEntropy",
    "Dice",
    "DiceCrossEntropy",
    "Lovasz",
    "DiceLovasz",
    "ClDice",
    "SkeletonRecall",
)


@pytest.fixture(scope="module", autouse=True)
def gpu():
    pretend.install()
    return pretend.Gpu


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def fitted(preset, settings=(), *, flat=False, callbacks=(), folder=None):
        home = tmp_path_factory.mktemp("run")
        shape, cube = ((64, 64), [32, 32]) if flat else ((8, 32, 32), [8, 16, 16])
        small = {
            "data.manifest": write_phantoms(home / "data", shape=shape, train=2, val=1, test=1),
            "data.cube": cube,
            "data.batch_size": 2,
            "data.steps_per_epoch": 3,
            "data.num_workers": 0,
            "trainer.max_epochs": 1,
            "overlays": 0,
            "wandb.mode": "disabled",
        }
        config = load_config(preset, small | dict(settings))
        return fit(config, folder or home / "run", callbacks=callbacks), folder or home / "run"

    return fitted


class Syncs(Callback):
    """Those of the last step, when whatever is made once has been made."""

    def on_train_batch_start(self, *_):
        pretend.Gpu.syncs.clear()

    def on_train_batch_end(self, trainer, model, *_):
        self.seen, self.device = dict(pretend.Gpu.syncs), model.device
        self.synchronised = any(isinstance(m, torch.nn.SyncBatchNorm) for m in model.modules())


def test_it_refuses_what_a_gpu_refuses():
    there = torch.ones(2, device="cuda")
    for misuse in (lambda: there + torch.ones(2), there.numpy):
        with pytest.raises((RuntimeError, TypeError)):
            misuse()


@pytest.mark.parametrize(
    ("preset", "settings", "precision", "syncs"),
    [
        ("waveunet", {"model.network.levels": 2}, "bf16-mixed", 1),
        ("waveunet", {"model.network.levels": 2, "model.network.wavelet": "db2"}, "16-mixed", 1),
        ("unet3d", UNET, "32-true", 1),
        ("vcv-rl", UNET, "bf16-mixed", 7),
        ("ddeep3m-plus", UNET, "16-mixed", 4),
        ("neurite-mining", UNET, "bf16-mixed", 4),
        ("pspnet", {"model.network.weights": None}, "bf16-mixed", 1),
    ],
)
def test_each_method_trains_and_is_scored(run, caplog, preset, settings, precision, syncs):
    caplog.set_level("INFO", "neurolight")
    settings = settings | {"trainer.precision": precision}
    result, _ = run(preset, settings, flat=preset == "pspnet", callbacks=[watch := Syncs()])
    assert watch.device.type == "cuda"
    assert f"Training on Pretend GPU, in {precision}." in caplog.text
    assert "skeleton_f1" in result.test
    # One is the check that the loss is finite. The others choose voxels or cubes.
    assert 1 <= sum(watch.seen.values()) <= syncs, watch.seen


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16])
@pytest.mark.parametrize("name", LOSSES)
def test_each_loss_has_the_cpus_value_and_makes_the_host_wait_for_nothing(gpu, name, dtype):
    logits, (label, ignore) = (
        torch.randn(2, 2, 4, 8, 8).to(dtype),
        torch.rand(2, 2, 1, 4, 8, 8) > 0.7,
    )
    expected = getattr(losses, name)()(logits, label, ignore)
    logits, label, ignore = (x.cuda() for x in (logits, label, ignore))
    gpu.syncs.clear()
    (found := getattr(losses, name)().cuda()(logits.requires_grad_(), label, ignore)).backward()
    assert not gpu.syncs
    assert found.item() == pytest.approx(expected.item(), rel=1e-4)


def test_a_full_gpu_halves_the_tile_in_prediction_and_names_the_keys_in_training(
    run, gpu, caplog, monkeypatch
):
    _, folder = run("unet3d", UNET | {"trainer.precision": "32-true"})
    image = Image(make_phantom((8, 96, 128), seed=1).image)
    whole = load_run(folder).predict(image)
    monkeypatch.setattr(gpu, "most_elements", 2 * image.voxels.size)
    np.testing.assert_allclose(load_run(folder).predict(image), whole, atol=0.01)
    assert "tiles are now cut to [8, 96, 64]" in caplog.text
    monkeypatch.setattr(gpu, "most_elements", 10)
    with pytest.raises(InputError, match="cannot be halved"):
        load_run(folder).predict(image)
    with pytest.raises(InputError, match=r"lower data\.batch_size"):
        run("unet3d", UNET)


def test_the_chosen_device_is_the_one_that_is_used(run, caplog, monkeypatch):
    _, folder = run("unet3d", UNET | {"trainer.accelerator": "cpu"})
    assert "A GPU is there and is not used" in caplog.text
    image, moves = Image(make_phantom((8, 32, 32), seed=1).image), []
    opened = load_run(folder, {"trainer.devices": [1]})
    move = opened.model.to
    monkeypatch.setattr(
        opened.model, "to", lambda device: moves.append(str(device)) or move(device)
    )
    opened.predict(image)
    assert moves == ["cuda:1"]
    with pytest.raises(InputError, match=r"lists the GPUs \[3\], but 2 can be used"):
        load_run(folder, {"trainer.devices": [3]}).predict(image)


@pytest.mark.parametrize("preset", ["vcv-rl", "neurite-mining"])
def test_on_two_ranks(run, preset):
    folder, watch = Path(os.environ["SHARED_FOLDER"], preset), Syncs()
    result, _ = run(preset, UNET | {"trainer.devices": 2}, callbacks=[watch], folder=folder)
    assert (result.hardware["devices"], watch.device.index) == (2, int(os.environ["LOCAL_RANK"]))
    assert watch.synchronised
