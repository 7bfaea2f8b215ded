import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from neurolight.io import Image, write_image
from neurolight.scores import SCORES, keys_of


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gold.swc").write_text("1 3 0 2 1 1 -1\n2 3 10 2 1 1 1\n")
    Path("half.swc").write_text("1 3 0 2 1 1 -1\n2 3 5 2 1 1 1\n")
    Path("flat.swc").write_text("1 3 0 2 0 1 -1\n2 3 10 2 0 1 1\n")
    Path("empty.swc").write_text("# nothing was traced\n")
    ignore = np.zeros((5, 6, 12), dtype=bool)
    ignore[1, 2, 6:] = True
    write_image("ignore.tif", Image(ignore))
    write_image("plane.tif", Image(ignore[1]))


def scores(cli, *words):
    return json.loads(cli("score", *words, "--json").out)


def test_json_holds_the_distances_of_vaa3d_with_gold_first(cli):
    assert scores(cli, "gold.swc", "half.swc", "--tolerance", 3) == pytest.approx(
        {"esa12": 15 / 11, "esa21": 0, "esa": 15 / 22, "dsa": 3.5, "pds": 2 / 11}
        | {"skeleton_precision": 1, "skeleton_recall": 0.8, "skeleton_f1": 8 / 9}
        | {"branch_f1": 1, "tip_f1": 0.5, "breaks": 0, "empty": False}
        | {"merges": 0, "erl": 0.8**2}
        | {"matched_precision": 1, "matched_recall": 0.5, "matched_f1": 2 / 3, "length_ratio": 0.5}
    )


def test_the_table_names_each_score_and_its_limit(cli):
    out = cli("score", "gold.swc", "half.swc", "--different-from", 4, "--tolerance", 3).out
    assert f"dsa                    4.500  {SCORES['dsa'].meaning}" in out.splitlines()
    values = {line.split()[0]: float(line.split()[1]) for line in out.splitlines()}
    assert (values.pop("tolerance"), values.pop("different_from")) == (3, 4)
    assert {*values, "empty_predictions"} == set(keys_of("tree"))


def test_what_was_missed_under_the_mask_does_not_count(cli):
    assert scores(cli, "gold.swc", "half.swc", "--ignore", "ignore.tif")["esa"] == 0


def test_a_2d_tracing_against_a_3d_one_is_pointed_out_and_can_be_flattened(cli):
    assert "--flatten" in cli("score", "gold.swc", "flat.swc").err
    assert scores(cli, "gold.swc", "flat.swc", "--flatten")["esa"] == 0


def test_an_empty_tracing_is_scored_and_named(cli):
    outcome = cli("score", "gold.swc", "empty.swc", "--json")
    assert json.loads(outcome.out).items() >= {"empty": True, "esa": 10, "skeleton_f1": 0}.items()
    assert "empty.swc" in outcome.err


def test_a_figure_is_drawn_and_replaced_only_on_request(cli):
    words = "score", "gold.swc", "half.swc", "--figure", "trees.png"
    assert cli(*words).status == 0
    first = Path("trees.png").read_bytes()
    assert cli(*words, "--image", "ignore.tif").status == 2
    assert cli(*words, "--image", "ignore.tif", "--overwrite").status == 0
    assert Path("trees.png").read_bytes() != first


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere.swc"], "nowhere.swc"),
        (["ignore.tif"], "not named as a tracing"),
        (["half.swc", "--tolerance", "nan"], "tolerance"),
        (["half.swc", "--figure", "trees.txt"], ".png"),
        (["half.swc", "--image", "ignore.tif"], "--figure"),
        (["half.swc", "--flatten", "--ignore", "ignore.tif"], "2D mask"),
        (
            ["half.swc", "--figure", "a.png", "--image", "plane.tif", "--ignore", "ignore.tif"],
            "shape",
        ),
    ],
)
def test_a_mistake_gives_one_line(cli, words, cause):
    outcome = cli("score", "gold.swc", *words)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_scoring_drawing_and_measuring_import_no_torch():
    script = (
        "import sys; from neurolight.cli import main; import neurolight.data.phantoms\n"
        "assert main(['score', 'gold.swc', 'half.swc', '--figure', 'trees.png']) == 0\n"
        "assert main(['measure', 'gold.swc']) == 0\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_tracing_of_the_projection_is_not_scored_in_3d(cli):
    Path("deep.swc").write_text("1 3 0 2 10 1 -1\n2 3 10 2 30 1 1\n")
    outcome = cli("score", "deep.swc", "flat.swc")
    assert (outcome.status, "pass --flatten" in outcome.err) == (2, True)
    assert scores(cli, "deep.swc", "flat.swc", "--flatten")["skeleton_f1"] == 1
