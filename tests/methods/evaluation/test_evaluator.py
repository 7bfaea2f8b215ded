import shutil
from functools import partial

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping

from neurolight import InputError
from neurolight.data import CubeDataModule
from neurolight.io import Image, write_image
from neurolight.methods import Baseline, Supervised
from neurolight.morphology import Tree
from neurolight.networks import UNet3D
from neurolight.runs import fit, load_config, load_run, read_result
from neurolight.sweeps import Sweep, run_sweep

BRIEF = {
    "model.network.width": 4,
    "model.network.levels": 2,
    "model.optimizer.lr": 0.02,
    "data.steps_per_epoch": 10,
    "trainer.max_epochs": 8,
    "trainer.precision": "32-true",
}


def curve(result, key="val/skeleton_f1"):
    return [value for _, value in result.curves[key]]


@pytest.mark.slow
def test_a_network_that_stays_under_a_half_keeps_a_checkpoint_as_good_as_its_last(
    tiny, tmp_path, monkeypatch
):
    predict = Supervised.predict_volume
    monkeypatch.setattr(Supervised, "predict_volume", lambda *args: predict(*args) / 3)
    result = fit(load_config("unet3d", tiny | BRIEF), tmp_path)
    assert load_run(tmp_path, {"model.threshold": 0.5}).test().val["skeleton_f1"] < 0.1
    assert result.val["matched_f1"] >= curve(result, "val/matched_f1")[-1] - 0.011 > 0.5
    assert result.test["skeleton_f1"] > 0.7


@pytest.mark.parametrize("shift", [-8.0, 4.0])
def test_shifted_logits_score_alike_at_a_threshold_beyond_any_grid(
    trained, tiny, tmp_path, monkeypatch, shift
):
    forward = Supervised.forward
    offset = torch.tensor([0, shift]).view(1, 2, 1, 1, 1)
    monkeypatch.setattr(Supervised, "forward", lambda self, x: forward(self, x).float() + offset)
    frozen = {"start_from": trained, "model.network.levels": 2, "model.optimizer.lr": 0.0}
    frozen |= {"data.cube": [16, 32, 32], "trainer.max_epochs": 1, "data.steps_per_epoch": 1}
    result = fit(load_config("waveunet", tiny | frozen), tmp_path)
    usual = read_result(trained).val["skeleton_f1"]
    assert not 0.02 <= result.threshold <= 0.9
    assert min(result.val["skeleton_f1"], *curve(result)) > usual - 0.1


def test_predictions_that_do_not_fit_in_memory_give_the_same_threshold(
    trained, tmp_path, monkeypatch
):
    monkeypatch.setattr("neurolight.methods.evaluation.evaluator.memory_bytes", lambda: 0)
    folder = shutil.copytree(trained, tmp_path / "run", symlinks=True)
    (folder / "result.json").unlink()
    again = fit(
        load_config(folder / "config.yaml", {"wandb.mode": "disabled", "overlays": 0}), folder
    )
    assert again.threshold == read_result(trained).threshold
    assert again.test == read_result(trained).test


def test_under_a_plain_trainer_a_checkpoint_brings_its_threshold(phantoms, tmp_path):
    def method():
        return Supervised(UNet3D(width=4, levels=1), optimizer=partial(torch.optim.Adam, lr=0.01))

    data = CubeDataModule(phantoms, cube=(16, 16, 16), batch_size=2, steps_per_epoch=10)
    trainer = Trainer(max_epochs=1, default_root_dir=tmp_path, logger=False, accelerator="cpu")
    trainer.fit(first := method(), data)
    trainer.validate(
        second := method(), data, ckpt_path=trainer.checkpoint_callback.best_model_path
    )
    assert second.threshold == first.threshold != 0.5


@pytest.fixture(scope="module")
def sliced(tmp_path_factory):
    """Clean lines along z and x, of which every third slice is labelled and the rest ignored."""
    folder, rows = tmp_path_factory.mktemp("sliced"), ["id,image,label,ignore,split"]
    ignore = np.ones((18, 32, 32), np.uint8)
    ignore[2::3] = 0
    write_image(folder / "ignore.tif", Image(ignore))
    for number, split in enumerate(["train", "val", "test"]):
        label = np.zeros_like(ignore)
        y = 16 + 5 * number
        label[:, 6:9, y - 10 : y - 7] = label[7:10, y : y + 3, 2:30] = 1
        write_image(folder / f"{split}.tif", Image(10 + 200 * label))
        write_image(folder / f"{split}-label.tif", Image(label * (1 - ignore)))
        rows.append(f"{split},{split}.tif,{split}-label.tif,ignore.tif,{split}")
    (folder / "manifest.csv").write_text("\n".join(rows))
    return {"data.manifest": folder / "manifest.csv"}


def test_labels_in_single_slices_get_no_tree_scores(tiny, sliced, tmp_path, caplog):
    result = fit(load_config("otsu", tiny | sliced), tmp_path)
    assert result.test["voxel_f1"] == 1
    assert not {"skeleton_f1", "esa", "length"} & {*result.test, *result.volumes[1].scores}
    assert "too sparsely for trees" in caplog.text


@pytest.mark.slow
def test_there_the_voxel_f1_chooses_the_checkpoint_and_leads_a_sweep(tiny, sliced, tmp_path):
    settings = tiny | sliced | {"model.network.levels": 1, "trainer.max_epochs": 3}
    (outcome,) = run_sweep(Sweep(name="s", experiment="waveunet"), tmp_path, settings)
    scores = curve(outcome.result, "val/voxel_f1")
    assert outcome.result.val["voxel_f1"] == pytest.approx(max(scores), abs=1e-3)
    assert max(scores) > 0.5
    assert '"objective":"voxel_f1"' in (tmp_path / "study.log").read_text()


def test_the_voxel_f1_chooses_as_soon_as_one_val_volume_has_no_trees():
    method = Supervised(UNet3D(width=2, levels=1))
    method.mean_scores = {"matched_f1": 0.9, "skeleton_f1": 1.0, "voxel_f1": 0.4}
    method.volume_scores = {0: method.mean_scores}
    assert method.checkpoint_score() == 0.9
    method.volume_scores[1] = {"voxel_f1": 0.4}
    assert method.checkpoint_score() == 0.4


def test_a_fused_run_is_also_scored_from_its_probability_alone(trained):
    plain, fused = read_result(trained), load_run(trained, {"model.image_weight": 0.7}).test()
    assert (plain.fused, fused.fused) == (False, True)
    assert fused.test["esa_unfused"] == plain.test["esa"] != fused.test["esa"]
    assert "esa_unfused" not in plain.test


def test_early_stopping_on_a_withheld_score_is_refused_before_training(tiny, sliced, tmp_path):
    stopping = EarlyStopping("val/skeleton_f1", mode="max")
    with pytest.raises(InputError, match="monitor val/voxel_f1"):
        fit(load_config("waveunet", tiny | sliced), tmp_path, callbacks=[stopping])


def test_a_subclass_that_traces_in_its_own_way_is_scored_by_its_trees(phantoms):
    class Blind(Baseline):
        def trace(self, image, probability, *, threshold=None):
            return Tree.empty()

    trainer, data = Trainer(logger=False, accelerator="cpu"), CubeDataModule(phantoms)
    (usual,), (blind,) = (trainer.test(kind(), data, verbose=False) for kind in (Baseline, Blind))
    assert usual["test/empty_predictions"] < blind["test/empty_predictions"] == 3
    assert usual["test/voxel_f1"] == blind["test/voxel_f1"]


def test_skeleton_images_give_no_true_forks_and_lead_no_sweep_by_them(tiny, tmp_path):
    rows = ["id,image,label,split"]
    for number in range(3):
        label = np.zeros((32, 48), np.uint8)
        label[10 + number, 4 : 30 + 5 * number] = 1
        write_image(tmp_path / f"{number}.tif", Image(10 + 200 * label))
        write_image(tmp_path / f"{number}-label.tif", Image(label))
        rows.append(f"{number},{number}.tif,{number}-label.tif,val")
    (manifest := tmp_path / "manifest.csv").write_text("\n".join(rows))
    trainer, method = Trainer(logger=False, accelerator="cpu"), Baseline()
    trainer.validate(method, CubeDataModule(manifest, cube=(16, 16)), verbose=False)
    assert "length_r2" in method.mean_scores
    assert not any("gold_branch_points" in scores for scores in method.volume_scores.values())
    sweep = Sweep(name="s", experiment="otsu", objective="branch_r2")
    with pytest.raises(InputError, match="needs 3 val labels that are tracings"):
        run_sweep(sweep, tmp_path / "out", {"data.manifest": manifest})
