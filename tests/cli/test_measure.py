import csv
from pathlib import Path

import numpy as np
import pytest

from neurolight.io import Image, write_image, write_swc
from neurolight.morphology import Tree

FORK = "1 3 0 0 0 1 -1\n2 3 15 0 0 1 1\n3 3 31 12 0 1 2\n4 3 21 0 8 1 2\n"
STUB = "1 3 0 0 0 1 -1\n2 3 0 0 12 1 1\n"


@pytest.fixture(autouse=True)
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cells/deeper").mkdir(parents=True)
    Path("cells/a.swc").write_text(FORK)
    Path("cells/deeper/b.SWC").write_text(STUB)
    Path("cells/._a.swc").write_bytes(b"\0\5\26\7")
    Path("cells/notes.txt").write_text("no tracing")


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_a_folder_gives_one_row_for_each_tracing_below_it(cli):
    assert cli("measure", "cells", "cells/a.swc").out.splitlines() == [
        "file,unit,length,branch_points,tips,roots,sholl_10,sholl_20,sholl_30",
        '"cells/a.swc","voxel",45.0,1,2,1,1,2,1',
        '"cells/deeper/b.SWC","voxel",12.0,0,1,1,1,0,0',
    ]


@pytest.mark.parametrize(
    ("words", "length"),
    [(["--spacing", 2, 0.5, 0.5], 24), (["--image", "stack.tif"], 36), (["--units", "um"], 12)],
)
def test_a_known_spacing_gives_micrometres(cli, words, length):
    write_image("stack.tif", Image(np.zeros((5, 8, 8), np.uint8), (3, 0.5, 0.5)))
    (row,) = rows(cli("measure", "cells/deeper", *words).out)
    assert (row["unit"], float(row["length"])) == ("um", length)


def test_a_2d_spacing_for_a_3d_tracing_is_pointed_out(cli):
    assert "projection is measured" in cli("measure", "cells/a.swc", "--spacing", 1, 1).err


@pytest.mark.parametrize("name", ["=1+1.swc", "@a.swc", " +a.swc", 'a,"b".swc', "神経.swc"])
def test_a_name_stays_text_and_leads_to_its_file(cli, name):
    Path(name).write_text(STUB)
    assert cli("measure", name, "--out", "out.csv").out == ""
    (row,) = rows(Path("out.csv").read_text(encoding="utf-8-sig"))
    assert row["file"].lstrip()[0] not in "=+-@"
    assert Path(row["file"]).samefile(name)


def test_a_table_is_replaced_only_on_request(cli):
    Path("out.csv").write_text("mine")
    assert cli("measure", "cells", "--out", "out.csv").status == 2
    assert Path("out.csv").read_text() == "mine"
    assert cli("measure", "cells", "--out", "out.csv", "--overwrite").status == 0
    assert len(rows(Path("out.csv").read_text())) == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere"], "nowhere: no such file"),
        (["empty"], "empty: holds no tracings"),
        (["cells", "cells/notes.txt"], "notes.txt"),
        (["cells", "--spacing", 1], "spacing"),
        (["cells", "--sholl-step", -1], "Sholl step"),
        (["cells", "--image", "bare.tif"], "pass --spacing"),
        (["cells", "--units", "um", "--spacing", 1, 1], "not allowed"),
    ],
)
def test_a_mistake_gives_one_line_and_no_table(cli, words, cause):
    Path("empty").mkdir()
    write_image("bare.tif", Image(np.zeros((8, 8), np.uint8)))
    outcome = cli("measure", *words)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_a_tracing_that_carries_its_spacing_is_measured_in_micrometres(cli, tmp_path):
    along_z = Tree.from_nodes([(0, 0, 0), (10, 0, 0)], [-1, 0])
    write_swc(tmp_path / "a.swc", along_z, spacing=(2, 0.5, 0.25))
    assert '"um",20.0,' in cli("measure", tmp_path / "a.swc").out
    assert '"voxel",10.0,' in cli("measure", tmp_path / "a.swc", "--units", "voxel").out


def test_no_file_of_a_folder_is_left_out_silently(cli):
    Path("cells/c.asc").write_text("((Dendrite) (0 0 0 1) (30 0 0 1) (30 20 0 1))")
    Path("cells/d.hoc").touch()
    outcome = cli("measure", "cells")
    assert '"cells/c.asc","um",50.0,' in outcome.out
    assert "notes.txt" in outcome.err
    assert "d.hoc, as it is NEURON's format" in outcome.err
    for words in ("info",), ("score", "cells/a.swc"), ("measure",):
        assert "convert it to SWC" in cli(*words, "cells/d.hoc").err
    assert "convert it to SWC" in cli("convert", "cells/d.hoc", "d.swc").err
