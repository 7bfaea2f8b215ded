"""The manual's commands, Python and YAML, as its pages give them, at a budget of a few steps."""

import runpy
import shlex
import shutil
import sys
from contextlib import chdir
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml
from manual.pages import BLOCKS, ROOT
from manual.project import BUDGET, LEARNING, LEARNING_2D, write_project, write_small

from neurolight import runs
from neurolight.datasets.catalogue import DATASETS
from neurolight.networks.pretrained import without_pretrained
from neurolight.simulation import BENCHMARKS
from neurolight.sweeps import list_cells

# The commands that are not run, by their first words.
LEFT_OUT = {
    ("make ", "pip ", "python -m venv "): "installs something",
    ("nnunet/bin/", "kimimaro/bin/"): "needs another tool",
    (
        "git clone ",
        "export NEUROLIGHT_MIRROR",
        "neurolight datasets diadem-op",
    ): "needs the network",
    ("python benchmarks/tracing.py 258.",): "needs a stack from the network",
    ("sbatch ", "torchrun "): "needs a cluster or four devices; tests/runs starts smaller ones",
    ("python -m benchmarks.speed ",): "needs a GPU",
    ("python -m benchmarks.ship_generalist ", "PYTHONPATH="): "writes into the repository",
    ("neurolight doctor",): "tests/runs/test_devices.py runs it",
}
# These are followed from top to bottom. On other pages, each block stands by itself.
WALKTHROUGHS = ("README.md", "tutorial.md")
CODE = [block for block in BLOCKS if block.language in ("sh", "python", "yaml")]
EXAMPLES = {page: [block for block in CODE if block.page == page] for page in WALKTHROUGHS}
EXAMPLES |= {str(block): [block] for block in CODE if block.page not in WALKTHROUGHS}
COMMANDS = [line for block in CODE if block.language == "sh" for line in block.commands]


def is_left_out(line):
    return any(map(line.startswith, LEFT_OUT))


def is_all_left_out(name):
    return all(is_left_out(line) for block in EXAMPLES[name] for line in block.commands)


def test_every_block_is_code_that_is_run_or_says_that_it_is_data():
    assert [str(b) for b in BLOCKS if b not in CODE and b.language not in ("csv", "text")] == []


def test_every_command_is_run_or_left_out_for_a_reason():
    known = "neurolight ", "python ", "--vary "
    assert [line for line in COMMANDS if not (line.startswith(known) or is_left_out(line))] == []
    starts = [start for group in LEFT_OUT for start in group]
    assert [start for start in starts if not any(c.startswith(start) for c in COMMANDS)] == []


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The user's folder. Meanwhile the simulated datasets are small, in a cache of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEUROLIGHT_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in BENCHMARKS:
            small = replace(DATASETS[name], write=lambda _, to, name=name: write_small(name, to))
            patch.setitem(DATASETS, name, small)
        with chdir(folder := tmp_path_factory.mktemp("project")):
            write_project()
        yield folder


def shrinking(words, example):
    """The words that make a command quick, given the whole text of its example."""
    if words[0] not in ("fit", "sweep"):
        return []
    if words[0] == "fit" and "--trainer.devices" in words:
        return ["--print_config"]
    budget = BUDGET
    if f"neurolight predict {dict(pairwise(words)).get('--out')}" in example:
        budget = LEARNING_2D if "pspnet" in words else LEARNING
    elif words[0] == "sweep":
        return ["--dry-run"]
    return [f"--{key}={value}" for key, value in budget.items()]


def remove_outputs(words):
    """A block's lines may be alternatives, or write what another block reads."""
    names = [name for flag, name in pairwise(words) if flag in ("--out", "--swc", "--figure")]
    for path in map(Path, names + words[2:3] * (words[0] == "convert")):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def commands_of(block):
    """A YAML block is saved and run. Unless it is an experiment or a sweep, it adds to the last."""
    if block.language == "sh":
        lines = (line for line in block.commands if not is_left_out(line))
        return ["neurolight sweep waveunet " * line.startswith("--") + line for line in lines]
    keys = yaml.safe_load(block.text).keys()
    before = "" if keys & {"extends", "experiment"} else CODE[CODE.index(block) - 1].text
    Path("block.yaml").write_text(before + block.text)
    command = "fit --config" if "extends" in keys else "sweep"
    return [f"neurolight {command} block.yaml --data.manifest data.csv --out block"]


@pytest.fixture
def user(project, tmp_path, monkeypatch):
    """Work in a copy of the folder, download no weights, and take two cells of each sweep."""
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "project"))
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr("neurolight.sweeps.runner.list_cells", lambda *a: list_cells(*a)[:2])
    with without_pretrained():
        yield


def run_python(block):
    load = runs.load_config
    with patch.object(runs, "load_config", lambda name, more: load(name, more | LEARNING)):
        exec(compile(block.text, str(block), "exec"), {"__name__": "__main__"})


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXAMPLES if not is_all_left_out(name)])
def test_an_example_runs(name, user, cli):
    example = "".join(block.text for block in EXAMPLES[name])
    if name in WALKTHROUGHS:
        shutil.rmtree("runs")
    for block in EXAMPLES[name]:
        if block.language == "python":
            run_python(block)
            continue
        for line in commands_of(block):
            program, *words = shlex.split(line, comments=True)
            if program == "python":
                with patch.object(sys, "argv", words):
                    runpy.run_path(str(ROOT / words[0]), run_name="__main__")
                continue
            if name not in WALKTHROUGHS and words[0] != "sweep":
                remove_outputs(words)
            done = cli(*words, *shrinking(words, example))
            assert done.status == 0, f"{line}\n{done.err}"
