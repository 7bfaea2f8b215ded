import importlib
import sys

import pytest

from neurolight.networks import WaveUNet
from neurolight.reports import build_leaderboard
from neurolight.runs import fit, load_config, load_run
from neurolight.runs.recipe import code_of

NETWORK = '''
from torch import nn
import my_blocks

SLOPE = 0.1

class Net(nn.Module):
    """A small network."""

    def __init__(self):
        super().__init__()
        self.first, self.last = my_blocks.convolution(1, 2), my_blocks.convolution(2, 1)

    def forward(self, x):
        return self.last(nn.functional.leaky_relu(self.first(x), SLOPE))
'''
BLOCKS = """
from torch import nn

def convolution(before, after):
    return nn.Conv3d(before, after, 3, padding=1)
"""


@pytest.fixture
def configure(tiny, tmp_path, monkeypatch):
    """Write the user's two modules with one edit, and give a config as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def config(old="", new="", **settings):
        folder = tmp_path / f"code-{len(list(tmp_path.glob('code-*')))}"
        folder.mkdir()
        for name, text in ("my_net", NETWORK), ("my_blocks", BLOCKS):
            (folder / f"{name}.py").write_text(text.replace(old, new) if old else text)
            sys.modules.pop(name, None)
        monkeypatch.syspath_prepend(folder)
        importlib.invalidate_caches()
        own = {"model.network": "my_net.Net", "model.threshold": 0.5}
        return load_config("waveunet", tiny | own | settings)

    return config


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("leaky_relu", "elu", True),
        ("SLOPE = 0.1", "SLOPE = 0.2", True),
        ("padding=1", "padding=1, padding_mode='reflect'", True),
        ("A small network.", "Another docstring.", False),
        ("return self.last(", "# A comment.\n        return  self.last(", False),
    ],
)
def test_an_edit_counts_if_it_changes_code_in_the_users_files(configure, old, new, counts):
    before = code_of(configure())
    assert list(before) == ["Evaluator", "my_net.Net"]
    assert (code_of(configure(old, new)) != before) == counts


@pytest.mark.slow
def test_seeds_pool_only_while_the_code_is_the_same(configure, tmp_path, caplog):
    for seed, edit in enumerate([(), (), ("leaky_relu", "elu")]):
        fit(configure(*edit, seed=seed), tmp_path / "runs" / str(seed))
    rows = build_leaderboard([tmp_path / "runs"]).rankings[0].rows
    assert sorted([run.result.seed for run in row.runs] for row in rows) == [[0, 1], [2]]
    fit(configure("leaky_relu", "elu"), tmp_path / "runs" / "0")
    assert "was trained with other code of my_net.Net" in caplog.text
    run = load_run(tmp_path / "runs" / "1", trust=True)
    assert run.test().recipe not in [row.recipe for row in rows]


def test_a_run_whose_code_changed_midway_pools_with_neither(configure, tmp_path, cut_off, caplog):
    before = code_of(config := configure())
    cut_off(config, tmp_path / "run", at_step=4)
    after = code_of(config := configure("leaky_relu", "elu"))
    assert fit(config, tmp_path / "run").code not in (before, after)
    assert "has changed since the run began" in caplog.text


def test_our_classes_count_by_their_version(monkeypatch):
    in_every_run = {"Evaluator": "version 2"}
    assert code_of(load_config("waveunet")) == in_every_run
    monkeypatch.setattr(WaveUNet, "version", 2, raising=False)
    assert code_of(load_config("waveunet")) == in_every_run | {"WaveUNet": "version 2"}
    assert code_of(load_config("unet3d")) == in_every_run
