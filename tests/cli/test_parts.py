"""Other libraries' losses, schedulers, transforms and networks, and a user's own method."""

import json
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import torch
from monai.losses import DiceCELoss
from monai.networks.nets import BasicUNetPlusPlus
from monai.transforms import RandAffined
from scipy import ndimage
from torch import nn
from torch.nn import functional as F

from neurolight.data import make_phantom
from neurolight.data.augmentation import FurtherTransforms
from neurolight.io import Image, read_image, write_image
from neurolight.losses.wrapped import WrappedLoss
from neurolight.methods import Cosine, Supervised
from neurolight.networks import packing
from neurolight.runs import heap, load_config, load_run
from neurolight.runs.experiment import Experiment

ONE_STEP = {"trainer.max_steps": 1}
IN_3D = {"spatial_dims": 3, "in_channels": 1, "out_channels": 2}


def part(class_path, **arguments):
    return {"class_path": class_path, "init_args": arguments}


def loss_of(spec):
    config = load_config("waveunet", {"data.manifest": "m.csv", "model.loss": spec})
    return Experiment.build(config).model.loss


def dice(probability, label):
    return 1 - 2 * (probability * label).sum() / (probability + label).sum()


def cross_entropy(probability, label, weight=1.0):
    return -(weight * label * probability.log() + (1 - label) * (1 - probability).log()).mean()


@pytest.mark.parametrize(
    ("spec", "on_paper"),
    [
        (part("monai.losses.DiceLoss", sigmoid=True), dice),
        (
            part("monai.losses.DiceLoss", softmax=True, to_onehot_y=True, include_background=False),
            dice,
        ),
        (part("monai.losses.DiceLoss", softmax=True, include_background=False), dice),
        (part("monai.losses.DiceCELoss", sigmoid=True), lambda *x: dice(*x) + cross_entropy(*x)),
        (part("segmentation_models_pytorch.losses.DiceLoss", mode="binary"), dice),
        (part("segmentation_models_pytorch.losses.DiceLoss", mode="multiclass", classes=[1]), dice),
        (part("torch.nn.CrossEntropyLoss"), cross_entropy),
        (part("torch.nn.BCEWithLogitsLoss", pos_weight=[3]), lambda *x: cross_entropy(*x, 3)),
    ],
)
def test_another_librarys_loss_has_its_value_and_never_sees_ignored_voxels(spec, on_paper):
    loss, logits = loss_of(spec), torch.randn(1, 2, 4, 6, 6, requires_grad=True)
    label, ignore = torch.rand(2, 1, 1, 4, 6, 6) > 0.6
    expected = on_paper(logits.softmax(1)[:, 1:], label.float())
    torch.testing.assert_close(loss(logits, label), expected, atol=1e-5, rtol=1e-4)
    value = loss(logits, label, ignore)
    assert value == loss(logits + ignore * torch.randn_like(logits), label ^ ignore, ignore)
    (gradient,) = torch.autograd.grad(value, logits)
    assert torch.equal(gradient[:, 1:] == 0, ignore)


def test_a_plain_module_is_given_the_form_that_it_takes():
    class Mine(nn.Module):
        def forward(self, logits, label):
            return F.cross_entropy(logits, label[:, 0].long())

    logits, label = torch.randn(2, 2, 8, 8), torch.rand(2, 1, 8, 8) > 0.5
    torch.testing.assert_close(WrappedLoss(Mine())(logits, label), Mine()(logits, label))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.loss": "monai.losses.DiceLoss"}, "DiceLoss is set to take probabilities"),
        ({"model.loss": "torch.nn.BCELoss"}, "BCELoss cannot be used"),
        ({"model.loss": part("torch.nn.BCEWithLogitsLoss", reduction="none")}, "one number"),
        ({"data.transforms": [part("monai.transforms.RandFlip")]}, "use RandFlipd"),
        ({"data.transforms": [part("RandFlipd", keys="image")]}, "give it both keys"),
        ({"data.transforms": [part("RandGibbsNoised", keys=["img"])]}, "has the key 'img'"),
        (
            {"data.transforms": [part("Resized", keys=["image", "label"], spatial_size=[4, 4, 4])]},
            "keep its shape",
        ),
        ({"model.compile": {"backend": "absent"}}, "model.compile has failed"),
        (
            {"model.network": part("monai.networks.nets.UNet", **IN_3D, channels=[2], strides=[2])},
            "model.network: UNet cannot be built",
        ),
        (
            {
                "model.network": part(
                    "monai.networks.nets.UNet", **IN_3D, channels=[2] * 6, strides=[2] * 5
                )
            },
            "model.network: UNet fails on a batch of shape (2, 1, 8, 16, 16)",
        ),
    ],
)
def test_a_part_that_cannot_work_is_named_with_the_cause(fit, settings, message):
    run = fit(settings)
    assert (run.status, message in run.err) == (2, True), run.err


@pytest.mark.skipif(bool(find_spec("einops")), reason="einops is installed")
def test_a_network_that_lacks_a_package_names_it(fit):
    network = part("monai.networks.nets.SwinUNETR", **IN_3D, feature_size=12)
    run = fit({"model.network": network, "data.cube": [32, 64, 64], "data.batch_size": 1})
    assert (run.status, "SwinUNETR" in run.err, "einops" in run.err) == (2, True, True), run.err


@pytest.mark.parametrize(
    ("settings", "factors"),
    [
        ({"model.schedule": None}, [1] * 6),
        ({"model.schedule": part("StepLR", step_size=1, gamma=0.5)}, [1] * 3 + [0.5] * 3),
        (
            {
                "model.schedule": part("torch.optim.lr_scheduler.ExponentialLR", gamma=0.5),
                "model.schedule_interval": "step",
            },
            [0.5**step for step in range(6)],
        ),
    ],
)
def test_torchs_schedulers_step_as_under_lightning(fit, settings, factors):
    rates = fit(settings).logged("train/learning_rate")
    assert list(rates.values()) == pytest.approx([0.01 * factor for factor in factors])


def test_a_run_of_other_libraries_parts_resumes_exactly_and_opens_without_trust(
    fit, fit_with_a_break
):
    both = ["image", "label"]
    noise = [
        part(f"monai.transforms.Rand{name}d", keys="image", prob=1)
        for name in ("GibbsNoise", "BiasField")
    ]
    plateau = part("torch.optim.lr_scheduler.ReduceLROnPlateau", patience=0, threshold=2.0)
    settings = {
        "model.loss": part(
            "monai.losses.DiceCELoss", softmax=True, to_onehot_y=True, weight=[1, 5]
        ),
        "model.schedule": plateau,
        "data.transforms": [
            part("monai.transforms.RandAffined", keys=both, prob=1, rotate_range=[0.5, 0, 0]),
            part("monai.transforms.OneOf", transforms=noise),
        ],
        "trainer.max_epochs": 3,
    }
    whole = fit(settings)
    assert fit_with_a_break(settings | {"data.num_workers": 1}, at_step=5).has_weights_of(whole)
    assert list(whole.logged("train/learning_rate").values())[::3] == [0.01, 0.001, 0.0001]
    plain = fit(settings | {"data.transforms": []} | ONE_STEP, out="plain")
    assert plain.logged("train/loss")[0] != whole.logged("train/loss")[0]
    assert isinstance(load_run(whole.folder).model.loss.module, DiceCELoss)


def test_the_label_and_the_ignore_mask_move_with_the_image():
    image = torch.zeros(1, 32, 32)
    image[:, 4:12, 8:24], image[:, 20:28, 8:24] = 1, -1
    turn = RandAffined(["image", "label"], prob=1, rotate_range=[(0.5, 1)], mode="nearest")
    sample = {"image": image, "masks": torch.cat([image > 0, image < 0])}
    moved = FurtherTransforms([turn])(sample, np.random.default_rng(0))
    assert not torch.equal(moved["image"], image)
    assert torch.equal(moved["masks"], torch.cat([moved["image"] > 0, moved["image"] < 0]))


@pytest.mark.parametrize(
    "network",
    [
        part(
            "monai.networks.nets.DynUNet",
            **IN_3D,
            kernel_size=[3, 3, 3],
            strides=[1, 2, 2],
            upsample_kernel_size=[2, 2],
            filters=[2, 2, 2],
            deep_supervision=True,
        ),
        part("monai.networks.nets.SegResNetDS", init_filters=2, blocks_down=[1, 1, 1], dsdepth=2),
    ],
    ids=["stacked", "a list"],
)
def test_every_head_of_a_deeply_supervised_network_is_trained(fit, network):
    run = fit(ONE_STEP | {"model.network": network})
    state = run.checkpoint()["optimizer_states"][0]
    count = sum(len(group["params"]) for group in state["param_groups"])
    assert len(state["state"]) == count  # AdamW keeps a state only for what has had a gradient


def test_heads_are_weighted_as_by_monai_and_the_deepest_of_unet_plus_plus_predicts():
    network = BasicUNetPlusPlus(2, features=[2] * 6, deep_supervision=True)
    images, label = torch.randn(2, 1, 32, 32), torch.rand(2, 1, 32, 32) > 0.7
    model = Supervised(network)
    heads = network(images)[::-1]
    expected = sum(model.loss(head, label) / 2**level for level, head in enumerate(heads))
    loss = model.compute_loss({"image": images, "label": label, "ignore": torch.zeros_like(label)})
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(model.eval()(images), heads[0], atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("how", [{"backend": "eager"}, pytest.param(True, marks=pytest.mark.slow)])
def test_a_compiled_run_is_the_same_recipe_and_opens_as_any(fit, how):
    torch.compiler.reset()
    graphs = torch._dynamo.utils.counters["stats"]
    before = graphs["unique_graphs"]
    compiled, plain = fit({"model.compile": how}), fit(out="plain")
    assert graphs["unique_graphs"] == before + 1
    assert compiled.logged("train/loss")[0] == pytest.approx(
        plain.logged("train/loss")[0], rel=1e-3
    )
    assert compiled.result.recipe == plain.result.recipe
    assert (
        load_run(compiled.folder).model.state_dict().keys()
        == plain.checkpoint()["state_dict"].keys()
    )


def test_a_network_that_the_user_has_compiled_runs():
    network, images = nn.Conv3d(1, 2, 3, padding=1), torch.randn(1, 1, 4, 8, 16)
    model = Supervised(torch.compile(network, backend="eager"))
    torch.testing.assert_close(model(images), network(images))


def test_one_key_turns_off_packing_and_heap_tuning(fit, monkeypatch):
    used = set()
    monkeypatch.setattr(packing, "_suits", lambda _: used.add("packing"))
    monkeypatch.setattr(heap.platform, "libc_ver", lambda: used.add("heap") or ("", ""))
    assert fit({"trainer.fast_dev_run": True, "cpu_tuning": False}).status == 0
    assert "packing" not in used
    with heap.reused_memory(False):
        used.clear()
    assert fit({"trainer.fast_dev_run": True}).status == 0
    assert used == {"packing", "heap"}


def test_a_preprocessing_step_serves_training_and_prediction_and_leaves_no_seams(fit):
    run, plain = (
        fit(ONE_STEP, "--data.preprocessing.steps+=MedianFilter"),
        fit(ONE_STEP, out="plain"),
    )
    assert run.logged("train/loss") != plain.logged("train/loss")
    assert run.result.recipe != plain.result.recipe
    voxels = make_phantom((8, 32, 32), seed=3).image
    smooth = ndimage.median_filter(voxels, (1, 3, 3)).astype(np.float32)
    with_step, without = load_run("run"), load_run("run", {"data.preprocessing.steps": []})
    np.testing.assert_allclose(
        with_step.predict(Image(voxels)), without.predict(Image(smooth)), atol=1e-6
    )
    seen = with_step.model.preprocessing.normalised(voxels)
    np.testing.assert_allclose(seen[2:5, 7:20, 9:11], seen[...][2:5, 7:20, 9:11], atol=1e-6)


def test_a_replaced_hook_and_numpys_numbers_cost_no_checkpoint(fit, monkeypatch):
    monkeypatch.setattr(Supervised, "on_validation_epoch_end", lambda _: None)
    monkeypatch.setattr(
        Supervised, "checkpoint_score", lambda m: len(m.volume_scores) * -m.current_epoch
    )
    monkeypatch.setattr(Cosine, "decay", lambda _, progress: np.cos(progress))
    run = fit()
    assert run.checkpoint("best")["epoch"] == 0
    assert len(run.logged("val/skeleton_f1")) == 2
    monkeypatch.setattr(Supervised, "on_save_checkpoint", lambda _, saved: saved.update(x=Path()))
    assert "PosixPath, which no safe load reads" in fit(out="unsafe").err


MINE = """
import torch
from torch import nn
from neurolight.methods import NetworkMethod

class Tempered(NetworkMethod):
    def __init__(self, network: nn.Module, lr: float = 0.01, **kwargs):
        super().__init__(network, **kwargs)
        self.save_hyperparameters()
        self.temperature = nn.Parameter(torch.tensor(3.0))

    def forward(self, images):
        return super().forward(images) / self.temperature

    def training_step(self, batch, batch_idx):
        return nn.functional.cross_entropy(self(batch["image"]), batch["label"][:, 0].long())

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), self.hparams.lr)

    @property
    def own_settings(self):
        return {"temperature": self.temperature}

class Whole(Tempered):
    def predict_volume(self, image):
        return super().predict_volume(image) ** 2
"""


@pytest.mark.filterwarnings("ignore:Attribute 'network' is an instance")
def test_a_method_of_ones_own_is_scored_streamed_and_exported(fit, cli, tmp_path, monkeypatch):
    onnxruntime = pytest.importorskip("onnxruntime")
    (tmp_path / "my_method.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_method", raising=False)
    network = part("torch.nn.Conv3d", in_channels=1, out_channels=2, kernel_size=3, padding=1)
    run = fit({"model": part("my_method.Tempered", network=network, lr=0.5)})
    temperature = run.checkpoint("best")["state_dict"]["temperature"].item()
    assert run.result.own_settings == {"temperature": temperature} != {"temperature": 3.0}
    assert cli("leaderboard", "run", "--out", "board").status == 0
    assert "temperature (reported)" in (tmp_path / "board" / "index.html").read_text("utf-8")

    image = Image(make_phantom((8, 32, 32), seed=3).image[:, :16, :16])
    write_image("stack.tif", image)
    assert cli("predict", "run", "stack.tif", "--out", "p.h5", "--trust-config").status == 0
    assert cli("export", "run", "--out", "net.onnx", "--trust-config").status == 0
    model = load_run("run", trust=True).model.eval()
    normalised = model.preprocessing.normalised(image.voxels)[...][None, None]
    expected = (model.network(torch.from_numpy(normalised)) / temperature).softmax(1)[0, 1].detach()
    np.testing.assert_allclose(read_image("p.h5").voxels, expected, atol=1e-3)
    session = onnxruntime.InferenceSession("net.onnx")
    np.testing.assert_allclose(
        session.run(None, {"image": normalised})[0][0, 0], expected, atol=1e-5
    )
    metadata = session.get_modelmeta().custom_metadata_map
    assert json.loads(metadata["own_settings"]) == run.result.own_settings

    whole = fit(ONE_STEP | {"model": part("my_method.Whole", network=network)}, out="whole")
    assert (
        "replaces predict_volume"
        in cli("export", whole.folder, "--out", "w.onnx", "--trust-config").err
    )


def test_overlays_can_be_limited_and_drawn_later(fit, cli, monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr("neurolight.runs.scoring.draw_overlay", lambda p, *_, **__: drawn.append(p))
    run = fit({"overlays": 1})
    assert [bool(volume.overlay) for volume in run.result.volumes] == [True, False, True]
    assert drawn == [run.folder / volume.overlay for volume in run.result.volumes[::2]]
    assert cli("test", run.folder, "--overlays", "null", "--out", tmp_path / "all").status == 0
    assert len(drawn) == 2 + 3
    assert "give 0 or more" in fit({"overlays": -1}, out="bad").err
