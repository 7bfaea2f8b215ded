import csv
import json
import shutil
import signal
import subprocess
import sys

import pytest
import torch
from lightning import Callback
from processes import assert_same, weights

from neurolight import InputError
from neurolight.data import write_phantoms
from neurolight.methods import Supervised
from neurolight.networks import UNet3D
from neurolight.runs import fit, load_config, load_run, read_result
from neurolight.runs.experiment import Experiment
from neurolight.runs.folder import locked
from neurolight.runs.preflight import warn_of_data

# With dropout, so that a run depends on torch's generator.
MONAI_NETWORK = {
    "model.network": {
        "class_path": "monai.networks.nets.UNet",
        "init_args": {
            "spatial_dims": 3,
            "in_channels": 1,
            "out_channels": 1,
            "channels": [2, 4],
            "strides": [2],
            "dropout": 0.3,
        },
    }
}


def checkpoint(folder, name="last"):
    return torch.load(folder / "checkpoints" / f"{name}.ckpt", weights_only=True)


def history(folder):
    return list(csv.DictReader((folder / "metrics.csv").read_text().splitlines()))


def test_a_short_run_beats_otsu_under_the_same_protocol(trained, tiny, phantoms, tmp_path):
    network = read_result(trained)
    otsu = fit(load_config("otsu", tiny | {"data.manifest": phantoms}), tmp_path)
    assert network.protocol == otsu.protocol
    assert network.test["skeleton_f1"] > otsu.test["skeleton_f1"] + 0.2
    assert (network.paired, otsu.paired) == (True, False)
    assert (network.labels_used, otsu.labels_used, otsu.parameters) == (True, False, 0)


def test_the_run_folder_records_each_volume_and_their_means(trained):
    result = read_result(trained)
    tests = [volume for volume in result.volumes if volume.split == "test"]
    assert len(tests) == 3
    assert result.test["esa"] == pytest.approx(sum(v.scores["esa"] for v in tests) / 3, abs=1e-4)
    assert all((trained / volume.overlay).is_file() for volume in result.volumes)
    assert (trained / "figures/train-cubes.png").is_file()
    assert not result.has_failed
    assert result.notes == ["Synthetic phantoms"]
    assert load_config(trained / "config.yaml") == result.config
    assert len(history(trained)) == 80


def test_the_offline_wandb_run_holds_the_scores(trained):
    (file,) = trained.glob("wandb/offline-run-*/*.wandb")
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(file)]
    records = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert records.count('"train/loss"') >= 80
    assert json.dumps(read_result(trained).test["esa"]) in records
    assert "overlays/test/" in records
    assert "figures/train-cubes" in records


def test_trouble_with_wandb_loses_nothing(tiny, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("wandb.init", lambda **_: 1 / 0)
    result = fit(load_config("otsu", tiny | {"wandb.mode": "offline"}), tmp_path)
    assert read_result(tmp_path) == result
    assert "W&B has failed" in caplog.text


@pytest.mark.parametrize("extra", [0, 1])
def test_asking_for_more_train_volumes_than_there_are_is_warned_of(tiny, caplog, extra):
    count = len(Experiment.build(load_config("waveunet", tiny)).train_volumes)
    config = load_config("waveunet", tiny | {"data.max_train_volumes": count + extra})
    warn_of_data(Experiment.build(config))
    assert (f"but there are only {count}." in caplog.text) == bool(extra)


def test_a_terminated_run_does_not_end_as_a_success(shallow, tmp_path):
    class Terminate(Callback):
        def on_train_batch_start(self, *_):
            signal.raise_signal(signal.SIGTERM)

    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit, match="143"):
        fit(load_config("waveunet", shallow), tmp_path, callbacks=[Terminate()])
    signal.signal(signal.SIGTERM, handler)


def test_vcv_rl_predicts_with_the_base_network_alone_and_logs_its_spread(shallow, tmp_path):
    settings = shallow | {"model.network.width": 2}
    result = fit(load_config("vcv-rl", settings), tmp_path)
    assert result.parameters == sum(p.numel() for p in UNet3D(width=2, levels=1).parameters())
    assert all(float(row["train/embedding_spread"]) > 0 for row in history(tmp_path))
    run = load_run(tmp_path)
    run.model.auxiliary = None
    assert run.test().test == result.test


@pytest.mark.parametrize(("at_step", "workers"), [(1, 0), (4, 1), (6, 0)])
def test_a_resumed_run_equals_an_unbroken_one(tiny, tmp_path, cut_off, at_step, workers):
    settings = {"trainer.max_epochs": 3, "data.num_workers": workers, "model.threshold": 0.5}
    settings["data.manifest"] = write_phantoms(tmp_path, shape=(16, 24, 24), train=2, val=1, test=1)
    config = load_config("waveunet", tiny | MONAI_NETWORK | settings)
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    fit(config, whole)
    cut_off(config, broken, at_step=at_step)
    assert fit(config, broken).test == read_result(whole).test
    for name in ("last", "best"):
        ours, theirs = (checkpoint(folder, name)["state_dict"] for folder in (broken, whole))
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    assert history(broken) == history(whole)


def test_a_run_cut_off_while_scoring_is_scored_without_more_training(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "run", symlinks=True)
    (folder / "result.json").unlink()
    config = load_config(folder / "config.yaml", {"overlays": 0})
    assert fit(config, folder).test == read_result(trained).test
    assert history(folder) == history(trained)
    assert len(list(folder.glob("wandb/offline-run-*"))) == 1


def test_best_is_the_epoch_with_the_best_val_score(shallow, tmp_path, monkeypatch):
    def made_up_scores(self):
        self.mean_scores = {"matched_f1": [0.2, 0.9, 0.4][self.current_epoch]}

    monkeypatch.setattr(Supervised, "on_validation_epoch_end", made_up_scores)
    fit(load_config("waveunet", shallow | {"trainer.max_epochs": 3}), tmp_path)
    assert (checkpoint(tmp_path, "best")["epoch"], checkpoint(tmp_path)["epoch"]) == (1, 2)


def test_an_epoch_cut_short_by_max_steps_is_validated(shallow, tmp_path):
    fit(load_config("waveunet", shallow | {"trainer.max_steps": 4}), tmp_path)
    assert [row["step"] for row in history(tmp_path) if row["val/esa"]] == ["2", "3"]


def test_test_labels_change_neither_weights_nor_threshold(shallow, tmp_path):
    data = shutil.copytree(shallow["data.manifest"].parent, tmp_path / "data")
    (data / "labels/test-1.swc").write_text("1 0 5 5 5 1 -1\n2 0 9 5 5 1 1\n")
    settings = shallow | {"model.threshold": None, "data.check_labels": False}
    original = fit(load_config("waveunet", settings), tmp_path / "original")
    settings["data.manifest"] = data / "manifest.csv"
    result = fit(load_config("waveunet", settings), tmp_path / "run")
    assert_same(weights(tmp_path / "run"), weights(tmp_path / "original"))
    assert original.threshold != 0.5
    assert (result.recipe, result.threshold) == (original.recipe, original.threshold)
    assert result.val == original.val
    assert result.protocol != original.protocol


def test_seeds_share_a_recipe_and_settings_do_not(shallow, tmp_path):
    changes = [{}, {"seed": 1, "data.num_workers": 1}, {"model.network.width": 2}]
    quick = shallow | {"trainer.max_epochs": 1}
    first, repeat, other = (
        fit(load_config("waveunet", quick | change), tmp_path / str(n))
        for n, change in enumerate(changes)
    )
    assert first.recipe == repeat.recipe != other.recipe
    assert history(tmp_path / "0") != history(tmp_path / "1")


def test_a_non_finite_loss_stops_the_run(shallow, tmp_path):
    with pytest.raises(InputError, match=r"loss is not finite at step \d; lower"):
        fit(load_config("waveunet", shallow | {"model.optimizer.lr": 1e30}), tmp_path)
    assert not (tmp_path / "result.json").exists()


def test_a_folder_is_only_replaced_when_asked(tiny, tmp_path):
    first = fit(load_config("otsu", tiny), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert fit(load_config("otsu", tiny), tmp_path) == first
    with pytest.raises(InputError, match=r"seed = 0, not 1.*--overwrite"):
        fit(load_config("otsu", tiny | {"seed": 1}), tmp_path)
    assert fit(load_config("otsu", tiny | {"seed": 1}), tmp_path, overwrite=True).seed == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_run_does_not_resume_on_changed_data(shallow, phantoms, tmp_path, cut_off):
    data = shutil.copytree(phantoms.parent, tmp_path / "data")
    config = load_config("waveunet", shallow | {"data.manifest": data / "manifest.csv"})
    cut_off(config, tmp_path / "run", at_step=4)
    rows = (data / "manifest.csv").read_text().splitlines()
    (data / "manifest.csv").write_text("\n".join([rows[0], *rows[2:]]))
    with pytest.raises(InputError, match="trained on other data"):
        fit(config, tmp_path / "run")


def test_two_commands_cannot_write_one_folder(tiny, tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another command"):
        fit(load_config("otsu", tiny), tmp_path)


def test_a_checkpoint_that_holds_code_is_refused(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "run", symlinks=True)
    torch.save(checkpoint(folder) | {"extra": Callback()}, folder / "checkpoints" / "best.ckpt")
    with pytest.raises(InputError, match="more than weights"):
        load_run(folder)


def test_opening_a_run_leaves_the_callers_random_numbers_alone(trained):
    before = torch.get_rng_state()
    load_run(trained)
    assert torch.equal(torch.get_rng_state(), before)
