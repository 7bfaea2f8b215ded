import shutil

import pytest

from neurolight.config.destinations import stored_text
from neurolight.runs import load_config

WANDB = {"mode": "online", "project": "theirs", "entity": "them"}
UNSET = {"mode": None, "project": "neurolight", "entity": None}


def store(folder, overrides):
    config = load_config("otsu", {"wandb": WANDB, "data.cache": "/their/cache"} | overrides)
    folder.mkdir()
    (folder / "config.yaml").write_text(stored_text(config, folder))
    return folder / "config.yaml"


@pytest.mark.parametrize("trust", [False, True])
def test_a_stored_config_sends_nothing_anywhere(tmp_path, trust):
    logger = {"class_path": "CSVLogger", "init_args": {"save_dir": "/their/logs"}}
    profiler = {"class_path": "SimpleProfiler", "init_args": {"dirpath": "/their/profile"}}
    stored = store(tmp_path / "theirs", {"trainer.logger": logger, "trainer.profiler": profiler})
    assert load_config(stored, trust=trust, out=tmp_path / "mine") == load_config("otsu")


def test_a_trusted_callback_keeps_its_settings_but_not_its_paths(tmp_path):
    given = {"dirpath": "their-folder", "filename": "../their-name", "monitor": "val/voxel_f1"}
    callbacks = [{"class_path": "ModelCheckpoint", "init_args": given}]
    config = load_config(store(tmp_path / "run", {"trainer.callbacks": callbacks}), trust=True)
    kept = config["trainer"]["callbacks"][0]["init_args"]
    assert [kept[name] for name in given] == [None, None, "val/voxel_f1"]


def test_my_own_flags_and_files_decide(tmp_path):
    stored, mine = store(tmp_path / "theirs", {"wandb.mode": "disabled"}), tmp_path / "mine.yaml"
    mine.write_text("{extends: otsu, wandb: {mode: online, entity: me}, data.cache: here}")
    config = load_config([mine, stored], {"wandb.project": "p"})
    assert config["wandb"] == {"mode": "online", "project": "p", "entity": "me"}
    assert config["data"]["cache"] == str(tmp_path / "here")


def test_my_own_run_goes_on_online_in_its_folder_unless_my_variable_forbids(tmp_path, monkeypatch):
    stored = store(tmp_path / "run", {})
    config = load_config(stored, out=tmp_path / "run")
    assert (config["wandb"], config["data"]["cache"]) == (WANDB, "/their/cache")
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert load_config(stored, out=tmp_path / "run")["wandb"]["mode"] is None


def test_a_folder_that_was_sent_does_not_upload_even_from_the_same_path(tmp_path):
    stored = store(folder := tmp_path / "run", {})
    shutil.copytree(folder.rename(tmp_path / "at-home"), folder)
    assert load_config(stored, out=folder)["wandb"] == UNSET
