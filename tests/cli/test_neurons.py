"""A field of several cells, from its image to a row and a file for each."""

import csv
from pathlib import Path

import morphio
import numpy as np
import pytest

from neurolight.io import Image, read_tracing, read_tracing_shape, write_image, write_swc
from neurolight.morphology import Tree, rasterise

SMALL = [(70, 60), (20, 130), (150, 25), (15, 20)]
LARGE = [(175, 185), (240, 110), (90, 240), (240, 240), (150, 110)]
TYPES = [1, 3, 3, 3, 1, 3, 3, 3, 3]
CELLS = Tree.from_nodes(
    SMALL + LARGE, [-1, 0, 0, 0, -1, 4, 4, 4, 4], np.where(np.equal(TYPES, 1), 11, 1.5), TYPES
)
SHAPE = (256, 256)


@pytest.fixture(scope="module")
def voxels():
    thin = Tree.from_nodes(CELLS.points, CELLS.parents, 1.5)
    y, x = np.indices(SHAPE)
    somata = (np.hypot(y - 70, x - 60) <= 11) | (np.hypot(y - 175, x - 185) <= 11)
    return np.random.default_rng(0).poisson(20 + 150 * (rasterise(thin, SHAPE) | somata))


@pytest.fixture(autouse=True)
def field(voxels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image("images/field.tif", Image(voxels.astype(np.uint16), (0.5, 0.5)))
    write_swc("cells.swc", CELLS)


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def sholl(row):
    return np.trim_zeros([int(n) for name, n in row.items() if name.startswith("sholl")], "b")


def somata(table):
    return np.array([[float(row[f"soma_{axis}"]) for axis in "yx"] for row in table])


def test_no_sholl_profile_mixes_cells(cli):
    whole = cli("measure", "cells.swc", "--sholl-step", 20)
    assert (sholl(*rows(whole.out)), "--by neuron" in whole.err) == ([4, 4, 4, 3, 1], True)
    table = rows(cli("measure", "cells.swc", "--sholl-step", 20, "--by", "neuron").out)
    assert [sholl(row) for row in table] == [[3, 3, 3, 2], [4, 4, 4, 3, 1]]
    assert [(row["neuron"], row["soma_radius"], row["leaves_image"]) for row in table] == [
        ("1", "11.0", ""),
        ("2", "11.0", ""),
    ]
    assert (
        len(sholl(*rows(cli("measure", "cells.swc", "--sholl-step", 20, "--one-cell").out))) == 11
    )


@pytest.mark.parametrize("units", ["voxel", "um"])
def test_an_image_tells_which_neurons_of_another_tools_file_leave_it(cli, voxels, units):
    write_image("cut.tif", Image(voxels[:242].astype(np.uint16), (0.5, 0.5)))
    write_swc("other.swc", CELLS.scaled((0.5, 0.5)) if units == "um" else CELLS)
    words = "--by", "neuron", "--image", "cut.tif", "--units", units
    table = rows(cli("measure", "other.swc", *words).out)
    assert [row["leaves_image"] for row in table] == ["False", "True"]
    assert somata(table).tolist() == [[35, 30], [87.5, 92.5]]


def test_convert_writes_a_file_each_that_keeps_its_number_and_extent(cli):
    words = "--units", "um", "--image", "images/field.tif"
    assert cli("convert", "cells.swc", "each", "--split", *words).status == 0
    files = sorted(Path("each").iterdir())
    assert [file.name for file in files] == ["each-001.swc", "each-002.swc"]
    assert [len(morphio.Morphology(file).root_sections) for file in files] == [3, 4]
    cli("convert", files[1], "second.swc", "--units", "voxel")
    (row,) = rows(cli("measure", "second.swc", "--by", "neuron").out)
    assert (row["neuron"], row["leaves_image"]) == ("2", "False")
    assert "extent   x 256, y 256\nneuron   2" in cli("info", "second.swc").out


def test_a_folder_of_neurons_is_replaced_whole_unless_it_holds_something_else(cli):
    cli("convert", "cells.swc", "each.swc", "--split")
    write_swc("one.swc", CELLS.select(np.arange(9) < 4))
    assert "--overwrite" in cli("convert", "one.swc", "each", "--split").err
    assert cli("convert", "one.swc", "each", "--split", "--overwrite").status == 0
    assert [file.name for file in Path("each").iterdir()] == ["each-001.swc"]
    Path("each/notes.txt").touch()
    assert "notes.txt" in cli("convert", "cells.swc", "each", "--split", "--overwrite").err
    assert Path("each/notes.txt").exists()


def test_one_command_gives_files_a_picture_and_a_table_with_the_same_numbers(cli):
    words = "--split", "--units", "um", "--sholl-step", 10
    assert cli("trace", "images", "--out", "out", *words).status == 0
    assert Path("out/pictures/field.png").exists()
    text = Path("out/neurons.csv").read_text()
    assert text == cli("measure", "out", "--by", "neuron").out
    table = rows(text)
    assert [(row["file"], row["neuron"], row["leaves_image"]) for row in table] == [
        (f"out/field/field-00{n}.swc", str(n), "False") for n in (1, 2)
    ]
    assert [sholl(row)[:4] for row in table] == [[4, 4, 4, 3], [3, 3, 3, 2]]
    assert somata(table) == pytest.approx(np.array([(87.5, 92.5), (35, 30)]), abs=2)


def test_neurons_are_numbered_as_their_seeds_and_an_image_without_any_is_named(cli, voxels):
    write_image("images/other.tif", Image(voxels.astype(np.uint16)))
    Path("seeds").mkdir()
    Path("seeds/field_somata.csv").write_text(" ,X,Y\n1,30,35\n2,92.5,87.5\n")
    words = "--seeds", "seeds", "--min-length", 300, "--no-figure"
    outcome = cli("trace", "images", "--out", "out", *words)
    assert (outcome.status, "other.tif: has no file of seeds" in outcome.err) == (2, True)
    assert {path.name for path in Path("out").iterdir()} == {"field.swc", "neurons.csv"}
    table = rows(Path("out/neurons.csv").read_text())
    assert somata(table) == pytest.approx(np.array([(35, 30), (87.5, 92.5)]), abs=2)


@pytest.mark.parametrize(("units", "least"), [("voxel", 300), ("um", 150)])
def test_the_least_length_is_in_the_unit_of_the_tracing(cli, units, least):
    words = "trace", "images/field.tif", "--tracer", "thinning", "--units", units
    assert "1 dropped" in cli(*words, "--out", "a.swc", "--min-length", least).err
    assert (len(read_tracing("a.swc").roots), read_tracing_shape("a.swc")) == (1, SHAPE)
    assert "lower --min-length" in cli(*words, "--out", "b.swc", "--min-length", 2 * least).err


@pytest.mark.parametrize(
    "options",
    [[], ["--tracer", "paths"], ["--tracer", "thinning"], ["--threshold", 90]],
    ids=["arbors", "paths", "thinning", "in blocks"],
)
def test_an_excluded_area_is_neither_seen_nor_traced_nor_bridged(cli, voxels, monkeypatch, options):
    monkeypatch.setattr("neurolight.cli.trace._SMALL_VOXELS", 0)
    mask = np.zeros(SHAPE, np.uint8)
    mask[210:214], mask[:60, 150:] = 1, 2
    debris = np.where(mask > 0, 4000 * (np.indices(SHAPE)[1] % 9 < 3), voxels)
    write_image("debris.tif", Image(debris.astype(np.uint16), (0.5, 0.5)))
    write_image("mask.tif", Image(mask))
    for name, image in ("a.swc", "debris.tif"), ("b.swc", "images/field.tif"):
        assert cli("trace", image, "--out", name, "--exclude", "mask.tif", *options).status == 0
    assert Path("a.swc").read_text() == Path("b.swc").read_text()
    tree = read_tracing("a.swc")
    assert tree.length == pytest.approx(CELLS.length, rel=0.15)
    assert not np.diff(tree.points[tree.edges, 1] > 212).any()


def test_masks_are_paired_by_name_and_a_flat_one_serves_every_plane(cli):
    stack = np.zeros((7, 40, 60), np.uint8)
    stack[2:5, 8:11, 5:55] = stack[2:5, 30:33, 5:55] = 200
    for name in "a", "b":
        write_image(f"stacks/{name}.tif", Image(stack))
    write_image("masks/a.png", Image(np.uint8(255) * (np.indices((40, 60))[0] > 20)))
    assert cli("trace", "stacks", "--out", "out", "--exclude", "masks", "--no-figure").status == 0
    assert [len(read_tracing(f"out/{name}.swc").roots) for name in "ab"] == [1, 2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--seeds", "cells.swc", "--tracer", "paths"], "has no --seeds"),
        (["--seeds", "nowhere.csv"], "nowhere.csv: no such file"),
        (["--seeds", "images"], "holds no file that is named after field"),
        (["--seeds", "cells.swc", "--exclude", "top.tif"], "point 1 is excluded"),
        (["--seeds", "cells.swc", "--out", "cells.swc", "--overwrite"], "would be replaced"),
        (["--exclude", "images/field.tif"], "excludes the whole image"),
        (["--exclude", "small.tif"], "has the shape (9, 9)"),
        (["--min-length", "-1"], "0 or more"),
        (["--table", "a.xlsx"], "end its name in .csv"),
        (["--figure", "a.jpeg"], "is not a figure's name"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(cli, words, cause):
    write_image("top.tif", Image(np.indices(SHAPE)[0] < 100))
    write_image("small.tif", Image(np.eye(9, dtype=np.uint8)))
    outcome = cli("trace", "images/field.tif", "--out", "a.swc", *words)
    assert (outcome.status, cause in outcome.err, Path("a.swc").exists()) == (2, True, False)
