import shutil
import sys

import pytest
import yaml

from neurolight import InputError
from neurolight.config.files import presets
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
