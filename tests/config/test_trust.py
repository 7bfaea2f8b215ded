import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from neurolight import InputError
from neurolight.config.files import is_stored_config, presets
from neurolight.config.trust import check_trusted
from neurolight.runs import fit, load_config, load_run

MODULE = """
import pathlib, torch
pathlib.Path("imported").touch()
class Mine(torch.optim.SGD): pass
"""


@pytest.fixture
def theirs(trained, tmp_path, monkeypatch):
    """Edits a copy of a run, which is the working folder and holds a module that leaves a mark."""
    folder = shutil.copytree(trained, tmp_path / "run", symlinks=True)
    (folder / "stranger.py").write_text(MODULE)
    (folder / "part").write_text("class_path: stranger.Mine")
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "stranger", raising=False)

    def edit(change):
        config = yaml.safe_load((folder / "config.yaml").read_text())
        change(config)
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        return folder

    return edit


def optimizer(value):
    return lambda config: config["model"]["init_args"].update(optimizer=value)


@pytest.mark.parametrize(
    "change",
    [
        optimizer({"class_path": "stranger.Mine"}),
        optimizer("stranger.Mine"),
        optimizer("{class_path: stranger.Mine}"),
        optimizer("part"),
        optimizer("torch.optim.optimizer.torch.load"),
        optimizer("neurolight.cli.main.main"),
        lambda config: config.update({"model.optimizer": "stranger.Mine"}),
        lambda config: config.update(extends="waveunet"),
    ],
)
def test_a_runs_config_imports_nothing_unknown(theirs, change, tiny):
    folder = theirs(change)
    for attempt in lambda: load_run(folder), lambda: load_config(folder / "config.yaml"):
        with pytest.raises(InputError, match="--trust-config"):
            attempt()
    with pytest.raises(InputError, match="holds another run"):
        fit(load_config("otsu", tiny), folder)
    assert not (folder / "imported").exists()


def test_with_the_flag_it_may(theirs, cli):
    folder = theirs(optimizer({"class_path": "stranger.Mine"}))
    assert cli("test", folder).status == 2
    assert cli("test", folder, "--trust-config").status == 0


def test_callbacks_are_not_needed_to_predict_and_are_not_imported(theirs):
    folder = theirs(lambda config: config["trainer"].update(callbacks=["stranger.Mine"]))
    assert load_run(folder).streams
    assert not (folder / "imported").exists()


def test_every_preset_and_monais_networks_need_no_flag(tmp_path):
    dynunet = {"model": {"init_args": {"network": {"class_path": "monai.networks.nets.DynUNet"}}}}
    texts = {"name": "a.b {c}", "data.manifest": "my data/m.csv", "trainer.max_time": "00:01:00:00"}
    for config in dynunet, *(load_config(name, texts) for name in presets("experiments")):
        assert check_trusted(config, tmp_path) is None


def test_a_masks_values_need_no_trust_and_other_text_in_their_place_does(tmp_path):
    check_trusted({"data": {"label_values": "(#ff0000)", "ignore_values": "0, 4"}}, tmp_path)
    with pytest.raises(InputError, match="--trust-config"):
        check_trusted({"data": {"label_values": "{class_path: stranger.Mine}"}}, tmp_path)


@pytest.fixture
def loose(tmp_path, monkeypatch):
    """A stored config that names a stranger's class, in a working folder that is no run's."""
    (tmp_path / "stranger.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "stranger", raising=False)
    config = load_config("unet3d")
    optimizer({"class_path": "stranger.Mine"})(config)
    Path("copy.yml").write_text(yaml.safe_dump(config))
    Path("child.yaml").write_text("extends: copy.yml")
    Path("grid.yaml").write_text("experiment: copy.yml")
    Path("scored.yaml").write_text("{variants: {a: {experiment: child.yaml}}, objective: own}")
    return config


@pytest.mark.parametrize(
    "command",
    [
        "fit --config copy.yml --print_config",
        "fit --config copy.yml --model.help",
        "fit --config child.yaml --print_config",
        "fit --config otsu --config copy.yml --print_config",
        "sweep copy.yml --seeds 0 --dry-run",
        "sweep grid.yaml --dry-run",
        "sweep scored.yaml --dry-run",
    ],
)
def test_a_stored_config_is_screened_wherever_it_lies(loose, cli, command):
    refused = cli(*command.split())
    assert (refused.status, "--trust-config" in refused.err) == (2, True)
    assert not Path("imported").exists()
    assert "--trust-config" not in cli(*command.split(), "--trust-config").err
    assert Path("imported").exists()


def test_the_configs_of_all_releases_are_recognised(tmp_path):
    stored = list(Path(__file__).parents[1].glob("releases/**/config.yaml"))
    assert {is_stored_config(shutil.copy(path, tmp_path / "x.yaml")) for path in stored} == {True}


def test_in_a_finished_run_no_edit_makes_the_config_the_users_own(theirs):
    folder = theirs(lambda config: config.pop("format"))
    (folder / "config.yaml").write_text("{extends: unet3d, model.optimizer: stranger.Mine}")
    with pytest.raises(InputError, match="--trust-config"):
        load_config(folder / "config.yaml")


@pytest.mark.parametrize("begun", ["by hand", "printed", "printed and cut", "printed with format"])
def test_a_users_own_file_stays_theirs_whatever_lies_beside_it(loose, cli, begun):
    mine = yaml.safe_load(cli("fit", "--config", "unet3d", "--print_config").out)
    mine |= {
        "printed and cut": {"trainer": {"max_epochs": 1}},
        "printed with format": {"format": 1},
    }.get(begun, {})
    optimizer({"class_path": "stranger.Mine"})(mine)
    if begun == "by hand":
        mine = {"extends": "unet3d", "model.optimizer": "stranger.Mine"}
    Path("config.yaml").write_text(yaml.safe_dump(mine | {"wandb": {"mode": "online"}}))
    Path("checkpoints").mkdir()
    Path("checkpoints/best.ckpt").touch()
    Path("result.json").write_text(json.dumps({"accuracy": 1}))
    assert not is_stored_config(Path("config.yaml"))
    assert load_config("config.yaml")["wandb"]["mode"] == "online"
