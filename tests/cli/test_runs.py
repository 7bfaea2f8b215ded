import json
import subprocess
import sys

import numpy as np
import pytest

from neurolight import io
from neurolight.cli.main import COMMANDS
from neurolight.cli.summary import print_result
from neurolight.data import read_manifest, write_phantoms
from neurolight.morphology import score_trees
from neurolight.runs import read_result


@pytest.fixture
def last_entry(phantoms):
    return read_manifest(phantoms)[-1]


def test_fit_prints_one_json_value(cli, tiny, flags, tmp_path):
    done = cli("fit", "--config", "otsu", "--out", tmp_path, "--seed", 3, "--json", *flags(tiny))
    assert done.status == 0
    assert json.loads(done.out) == json.loads((tmp_path / "result.json").read_text())
    assert json.loads(done.out)["seed"] == 3


def test_a_network_in_the_working_folder_plugs_in(cli, tiny, flags, tmp_path, monkeypatch):
    (tmp_path / "my_networks.py").write_text(
        "import torch\n"
        "class OneLayer(torch.nn.Conv3d):\n"
        "    def __init__(self, size: int = 3):\n"
        "        super().__init__(1, 1, size, padding='same')\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    mine = ["--model.network", "my_networks.OneLayer", "--model.network.size", 5]
    done = cli("fit", "--config", "waveunet", "--out", "run", *mine, *flags(tiny))
    assert "126 parameters" in done.out


def test_test_repeats_the_stored_scores(cli, trained):
    again, stored = json.loads(cli("test", trained, "--json").out), read_result(trained)
    assert (again["test"], again["protocol"]) == (stored.test, stored.protocol)


def test_test_scores_every_volume_of_a_new_manifest_without_splits(cli, trained, tmp_path):
    entries = read_manifest(
        write_phantoms(tmp_path, shape=(16, 40, 40), train=1, val=1, test=1, seed=99)
    )
    rows = [f"{entry.image},{entry.label}" for entry in entries]
    (tmp_path / "new.csv").write_text("\n".join(["image,label", *rows]))
    words = "--data.manifest", tmp_path / "new.csv", "--overlays", 0
    cli("test", trained, *words, "--out", tmp_path / "scored")
    result = read_result(tmp_path / "scored")
    assert [volume.split for volume in result.volumes] == ["test"] * len(entries)
    assert result.protocol != read_result(trained).protocol


def test_predict_writes_the_tree_that_was_scored(cli, trained, last_entry, tmp_path):
    out, swc = tmp_path / "p.h5", tmp_path / "p.swc"
    assert cli("predict", trained, last_entry.image, "--out", out, "--swc", swc).status == 0
    image, probability = last_entry.read_image(), io.read_image(out)
    assert (probability.voxels.shape, probability.spacing) == (image.voxels.shape, image.spacing)
    scores = score_trees(io.read_tracing(last_entry.label), io.read_tracing(swc))
    assert scores.esa == pytest.approx(read_result(trained).volumes[-1].scores["esa"], abs=0.01)


def test_predict_takes_an_image_smaller_than_a_cube(cli, trained, tmp_path):
    io.write_image(tmp_path / "small.tif", io.Image(np.ones((3, 5, 7), np.uint8), None))
    cli("predict", trained, tmp_path / "small.tif", "--out", tmp_path / "p.tif")
    assert io.read_image(tmp_path / "p.tif").voxels.shape == (3, 5, 7)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --config waveunet --out {tmp}/run", "pass --data.manifest"),
        ("fit --config wavunet --out {tmp}/run", "did you mean 'waveunet'"),
        ("fit --config otsu --out {tmp}/run --data.manifest {tmp}/absent.csv", "absent.csv"),
        ("fit --config otsu --out {tmp}/run --trainer.max_epochs", "has no value"),
        ("fit --config otsu --out {tmp}/run stray", "'stray' is not an option"),
        ("fit --config otsu", "--out"),
        ("test {tmp}", "not a run folder"),
        ("predict {run} {image}", "--out, --swc or both"),
        ("predict {run} {image} --out {tmp}/p.docx", "p.docx"),
        ("predict {run} {image} --out {image}", "would replace it"),
        ("predict {run} {tmp}/absent.tif --out {tmp}/p.tif", "absent.tif"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(
    cli, trained, last_entry, tmp_path, line, message
):
    done = cli(*line.format(tmp=tmp_path, run=trained, image=last_entry.image).split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not list(tmp_path.iterdir())


def test_no_help_imports_torch():
    code = (
        "import contextlib, sys; from neurolight.cli import main\n"
        f"for name in {list(COMMANDS)}:\n"
        "    with contextlib.suppress(SystemExit): main([name, '--help'])\n"
        "assert 'torch' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("usage: neurolight") == len(COMMANDS)


def test_a_setting_may_stand_before_the_run(cli, trained):
    done = cli("test", "--model.threshold", 0.25, trained, "--json")
    assert json.loads(done.out)["threshold"] == 0.25


def test_the_summary_shows_a_score_that_only_one_split_has(trained, capsys):
    result = read_result(trained)
    print_result(result.model_copy(update={"val": result.val | {"mine": 0.5}}), as_json=False)
    assert ["mine", "0.500", "-"] in map(str.split, capsys.readouterr().out.splitlines())


def test_fast_prediction_skips_blank_space_and_keeps_the_neuron(cli, trained, last_entry, tmp_path):
    voxels = last_entry.read_image().voxels
    wide = np.pad(voxels, [(0, 0), (0, 0), (0, 160)], constant_values=np.median(voxels))
    io.write_image(tmp_path / "wide.tif", io.Image(wide))
    for name, options in {"dense.tif": [], "fast.tif": ["--fast"]}.items():
        cli("predict", trained, tmp_path / "wide.tif", "--out", tmp_path / name, *options)
    dense, fast = (io.read_image(tmp_path / name).voxels for name in ("dense.tif", "fast.tif"))
    assert dense[..., -32:].all()
    assert not fast[..., -32:].any()
    assert (fast[dense > 0.5] > 0.5).mean() > 0.9


@pytest.mark.parametrize(("columns", "explains"), [(120, True), (80, False)])
def test_a_wide_terminal_is_told_what_each_score_means(
    trained, monkeypatch, capsys, columns, explains
):
    monkeypatch.setenv("COLUMNS", str(columns))
    print_result(read_result(trained / "result.json"), as_json=False)
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "skeleton_f1" in line]
    assert ("F1 of the traced and the gold centrelines" in line) == explains
