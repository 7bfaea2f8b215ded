"""Finding out what there is: presets, keys and classes."""

import inspect
import re

import pytest
import yaml
from lightning import Trainer

from neurolight.config.files import presets
from neurolight.config.keys import flatten
from neurolight.config.settings import REFUSED
from neurolight.runs import load_config


def test_presets_gives_each_one_a_line(cli):
    lines = [line.split(maxsplit=1) for line in cli("presets").out.splitlines() if line[:1] == " "]
    assert [name for name, _ in lines] == sorted(presets("experiments")) + sorted(presets("sweeps"))


def test_the_printed_config_has_every_key_and_gives_the_same_experiment(cli, tmp_path):
    printed = cli("fit", "--config", "vcv-rl", "--print_config", "--model.optimizer.lr", "0.5").out
    trainers = inspect.signature(Trainer).parameters.keys() - REFUSED.keys()
    assert yaml.safe_load(printed)["trainer"].keys() == trainers
    (tmp_path / "mine.yaml").write_text(printed)
    assert load_config(tmp_path / "mine.yaml") == load_config("vcv-rl", {"model.optimizer.lr": 0.5})


def test_a_further_config_is_laid_over_the_first(cli, tmp_path):
    (tmp_path / "long.yaml").write_text("trainer: {max_epochs: 77}")
    printed = cli("fit", "--config", "unet3d", "--config", tmp_path / "long.yaml", "--print_config")
    settings = flatten(yaml.safe_load(printed.out))
    assert settings["trainer.max_epochs"] == 77
    assert settings["name"] == "unet3d"
    assert settings["model.network"] == "neurolight.networks.UNet3D"


@pytest.mark.parametrize("preset", ["vcv-rl", "ddeep3m-plus"])
def test_help_leads_to_every_key(cli, capsys, preset):
    with pytest.raises(SystemExit):
        cli("fit", "--help")
    assert "--keys.help" in capsys.readouterr().out
    waiting, found = ["keys"], set()
    for key in waiting:
        shown = cli("fit", "--config", preset, f"--{key}.help")
        assert shown.status == 0, shown.err
        found |= set(re.findall(r"^  --([\w.]+)", shown.out, re.MULTILINE))
        waiting += re.findall(r"\(see --([\w.]+)\.help\)", shown.out)
    assert set(flatten(load_config(preset))) - found == {"format"}


def test_help_describes_any_class_and_lists_ours(cli):
    shown = cli("fit", "--model.loss.help", "monai.losses.DiceLoss").out
    assert "--model.loss.sigmoid false" in shown
    assert "SkeletonRecall" in shown
    assert "WaveUNet" not in shown
    assert "did you mean 'loss'" in cli("fit", "--model.los.help").err
