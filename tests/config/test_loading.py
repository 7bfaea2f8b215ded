import os
import random

import numpy as np
import pytest
import torch
import yaml

from neurolight import InputError
from neurolight.config.files import presets
from neurolight.config.keys import flatten
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment


def flat(source, overrides=None):
    return flatten(load_config(source, overrides))


IN_2D = "model.loss", "model.optimizer.lr", "model.tiler.overlap", "data.cube", "data.steps"


@pytest.mark.parametrize(
    ("name", "own"),
    [
        *((name, ()) for name in ("waveunet", "voxresnet", "ddeep3m")),
        ("vcv-rl", ("model.auxiliary",)),
        *((name, (*IN_2D, "data.centreline")) for name in ("pspnet", "adapted-unet", "unet2d")),
    ],
)
def test_a_plain_preset_has_the_shared_recipe(name, own):
    plain, recipe = flat(name), flat("unet3d")
    differing = {key for key in plain | recipe if plain.get(key) != recipe.get(key)}
    assert [key for key in differing if not key.startswith(("name", "model.network", *own))] == []


@pytest.mark.parametrize("paper", [name for name in presets("experiments") if "-paper" in name])
def test_a_plain_preset_has_its_papers_method(paper):
    plain, printed = flat(paper.removesuffix("-paper")), flat(paper)
    parts = "model", "model.network", "model.auxiliary", "model.start", "model.refine"
    assert [plain.get(key) for key in parts] == [printed.get(key) for key in parts]


def test_a_resolved_config_reads_back_unchanged(tmp_path):
    config = load_config("waveunet", {"data.manifest": "m.csv", "name": "007"})
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    assert load_config(tmp_path / "config.yaml") == config


def test_a_hand_typed_file_extends_a_preset_and_has_paths_of_its_own(tmp_path):
    text = (
        "extends: waveunet\r\nmodel.optimizer.lr: 1e-3\r\ndata:\r\n\xa0 manifest:\xa0data/m.csv\r\n"
    )
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-8-sig")
    settings = flat(tmp_path / "mine.yaml")
    assert settings["name"] == "mine"
    assert settings["model.optimizer.lr"] == 0.001
    assert settings["data.manifest"] == str(tmp_path / "data" / "m.csv")
    assert settings["data.cube"] == flat("waveunet")["data.cube"]


@pytest.mark.parametrize("null", [None, "null"])
@pytest.mark.parametrize(
    ("preset", "key"),
    [
        ("pspnet", "model.network.weights"),
        ("pspnet", "model.tiler.overlap"),
        ("pspnet", "data.centreline_radius"),
        ("vcv-rl", "model.auxiliary"),
        ("ddeep3m-plus", "model.refine.filter.scale"),
        ("otsu", "evaluation.tracer.max_gap"),
    ],
)
def test_null_unsets_a_key_at_any_depth_and_no_other(preset, key, null):
    others = {name: value for name, value in flat(preset).items() if not name.startswith(key)}
    assert flat(preset, {key: null}) == others | {key: None}


def test_a_name_or_a_section_left_empty_is_left_out_and_a_number_is_refused(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("extends: otsu\nname:\ndata:\nwandb.project:")
    assert load_config(path) == load_config("otsu") | {"name": "mine"}
    path.write_text("extends: otsu\ndata:\n  batch_size:")
    with pytest.raises(InputError, match=r"data\.batch_size cannot be None"):
        load_config(path)


def test_a_bare_name_is_our_class_though_another_library_has_it_too():
    import segmentation_models_pytorch  # noqa: F401

    assert flat("unet2d", {"model.network": "PSPNet"})["model.network"].startswith("neurolight.")


def test_another_class_starts_from_its_own_defaults():
    settings = flat("waveunet", {"model.network": "UNet3D", "model.network.width": 8})
    assert settings["model.network"] == "neurolight.networks.UNet3D"
    assert (settings["model.network.width"], settings["model.network.levels"]) == (8, 3)


def test_the_default_optimiser_of_a_users_method_keeps_its_arguments(tmp_path, monkeypatch):
    (tmp_path / "eager.py").write_text(
        "import torch\n"
        "from lightning.pytorch.cli import OptimizerCallable\n"
        "from neurolight.methods import NetworkMethod\n"
        "class Eager(NetworkMethod):\n"
        "    def __init__(\n"
        "        self, optimizer: OptimizerCallable = lambda p: torch.optim.SGD(p, lr=0.05)\n"
        "    ): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert flat("raw", {"model": "eager.Eager"})["model.optimizer.lr"] == 0.05


@pytest.mark.parametrize("decay", [None, 0.01])
def test_an_optimiser_and_a_schedule_take_nothing_from_the_default_ones(tmp_path, decay):
    given = {"weight_decay": decay} if decay else {}
    parts = {
        "optimizer": {"class_path": "torch.optim.SGD", "init_args": given},
        "schedule": {"class_path": "Polynomial"},
    }
    arguments = parts | {"network": {"class_path": "UNet3D"}}
    whole = {"model": {"class_path": "Supervised", "init_args": arguments}}
    (tmp_path / "mine.yaml").write_text(repr(whole))
    by_flags = flat("waveunet", {f"model.{name}": part for name, part in parts.items()})
    for settings in flat(tmp_path / "mine.yaml"), by_flags:
        assert settings["model.optimizer.weight_decay"] == (decay or 0)
        assert settings["model.schedule.warmup"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sed": 1}, "no key 'sed'; did you mean 'seed'"),
        ({"data.cub": 1}, "no key 'data.cub'; did you mean 'cube'"),
        ({"data": {"batchsize": 1}}, "no key 'data.batchsize'; did you mean 'batch_size'"),
        ({"max_epochs": 1}, "did you mean 'trainer.max_epochs'"),
        ({"data.augmentation.noize": 1}, "did you mean 'noise'"),
        ({"model.network.structur": "DI"}, "'model.network.structur'; did you mean 'structure'"),
        ({"model.network": "VoxResNet", "model.network.levels": 3}, "class chosen .* has no key"),
        ({"model.network.levels": 3, "model.network": "VoxResNet"}, "class chosen .* has no key"),
        ({"model.netwrk.width": 2}, "did you mean 'network'"),
        ({"model.tiler.til": [32, 32, 32]}, "did you mean 'tile'"),
        ({"model.optimizer.lrr": 2}, "did you mean 'lr'"),
        ({"model.network.structure": "didn"}, "structure cannot be 'didn'; did you mean 'DIDn'"),
        (
            {"model.network.width": "wide"},
            "model.network.width cannot be 'wide'; WaveUNet takes int",
        ),
        ({"model.network": "neurolight.networks.WaveUnet"}, "did you mean 'WaveUNet'"),
        ({"model.network": "Unet3d"}, "did you mean 'UNet3D'"),
        ({"model.network": "absent.Net"}, "model.network: absent.Net needs the module 'absent'"),
        (
            {"model.loss": "torch.optim.SGD"},
            "model.loss: torch.optim.SGD is not a subclass of Module",
        ),
        ({"model.schedule": "Dice"}, "model.schedule: Dice is not a subclass of Schedule or LRS"),
        (
            {"model.schedule": "torch.optim.lr_scheduler.StepLR"},
            "StepLR needs model.schedule.step_",
        ),
        ({"model.network": "monai.networks.nets.UNet"}, "UNet needs model.network.spatial_dims"),
        ({"model": {"init_args": {"loss": {"class_path": "Dise"}}}}, "model.loss: .*mean 'Dice'"),
        ({"trainer.callbacks": ["EarlyStoping"]}, "trainer.callbacks: .* mean 'EarlyStopping'"),
        (
            {"trainer.callbacks": [{"class_path": "Timer", "init_args": {"durations": 1}}]},
            "Timer has no key 'trainer.callbacks.durations'; did you mean 'duration'",
        ),
        ({"data.preprocessing.spacing": "mean"}, "data.preprocessing.spacing cannot be 'mean'"),
        ({"model.schedule": "ExponentialLR"}, "write .*torch.optim.lr_scheduler.ExponentialLR"),
        ({"data": 3}, "data is a section"),
        ({"lr_scheduler": "StepLR"}, "write 'model.schedule'"),
        ({"model.network.wavelet": "db99"}, "db99"),
        ({"model.threshold": 50}, "model.threshold is 50"),
        ({"model.optimizer.lr": -1}, "model.optimizer: AdamW cannot be built: .*learning rate"),
        ({"data.cube": [20, 64, 64]}, r"data.cube does not fit .* pad to \(32, 64, 64\)"),
        ({"trainer.max_epochs": 0}, "trainer.max_epochs is 0"),
        ({"trainer.max_time": "2h"}, "DD:HH:MM:SS"),
        ({"trainer.strategy": "dpp"}, "trainer.strategy cannot be 'dpp'"),
        ({"model.auxiliary.anchors": 64}, "as in --model.auxiliary VoxelSimilarity"),
        ({"seed": -1}, "seed"),
        ({"model.network": "null"}, "network"),
    ],
)
def test_a_mistake_is_one_line_with_its_key(overrides, message):
    with pytest.raises(InputError, match=message) as caught:
        Experiment.build(load_config("waveunet", {"data.manifest": "m.csv"} | overrides))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no settings"),
        ("seed: 1", "has no 'model'"),
        ("extends: otsu\ndata:\n\tcube: 1", "line 3"),
        ("extends: otsu\nseed: 1\nseed: 2", "line 3.*'seed' is repeated"),
        ("extends: mine.yaml", "extends itself"),
        ("extends: wavunet", "did you mean 'waveunet'"),
        ("extends: otsu\nformat: 99", "upgrade neurolight"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "mine.yaml")


ALIASES = "a0: &a0 [1, 2]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(10)
)
MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n}, ' * 9}]}}\n" for n in range(10)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: " + "[" * 5000 + "]" * 5000, "more than 32 levels"),
        (
            "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)),
            "32 levels",
        ),
        ("seed: &loop [*loop]", "more than 32 levels"),
        ("a" + ".a" * 400 + ": 1", "more than 32 levels"),
        (ALIASES, "more than 20,000 values"),
        (MERGES, "more than 20,000 values"),
        (yaml.safe_dump({"data.cube": ALIASES}), "more than 20,000 values"),
        ("# padding\n" * 110_000, "larger than 1 MB"),
    ],
    ids=["nested", "nested by aliases", "a loop", "a key", "aliases", "merges", "a text", "long"],
)
def test_a_file_beyond_the_limits_is_refused(cli, tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    assert message in cli("fit", "--config", tmp_path / "mine.yaml", "--print_config").err


def test_the_limits_hold_for_a_flag_and_for_a_chain_of_files(cli, tmp_path):
    assert "32 levels" in cli("fit", "--config", "otsu", "--data.cube", "[" * 5000).err
    for n in range(40):
        (tmp_path / f"{n}.yaml").write_text(f"extends: {n + 1}.yaml")
    assert "over 32 files" in cli("fit", "--config", tmp_path / "0.yaml").err


def test_building_an_experiment_leaves_the_global_generators_and_variables_alone():
    def state():
        numpys = np.random.get_state()[1].tolist()  # noqa: NPY002
        return torch.get_rng_state().tolist(), numpys, random.getstate(), dict(os.environ)

    config, before = load_config("waveunet", {"data.manifest": "m.csv", "seed": 5}), state()
    Experiment.build(config)
    assert state() == before


def test_an_argument_may_stand_before_its_class():
    settings = [("model.network.width", 6), ("model.network", "VoxResNet")]
    assert load_config("waveunet", dict(settings)) == load_config("waveunet", dict(settings[::-1]))
