import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from neurolight import InputError, io
from neurolight.data import Entry, read_manifest
from neurolight.io.formats import read_coordinates
from neurolight.io.geometry import WorldPlacement
from neurolight.morphology import Tree, rasterise

SHAPE, SPACING = (12, 48, 64), (2.0, 0.5, 0.25)
TREE = Tree.from_nodes([(3, 8, 6), (5, 20, 30), (8, 40, 58), (6, 6, 55)], [-1, 0, 1, 1], 1.5)
MICROMETRES = TREE.scaled(SPACING)
SNT = "# All positions and radii in µm\n# Voxel separation (x,y,z): 0.25, 0.5, 2.0\n"
HORTA = "# ORIGINAL_SOURCE Janelia Workstation Large Volume Viewer\n# OFFSET 7 9 4\n"


def shifted(tree, by):
    return Tree(tree.points + by, tree.parents, tree.radii, tree.types)


FILES = {
    "snt": (SNT, MICROMETRES),
    "navis": ('# Meta: {"id": "1", "units": "8 nanometer"}\n', MICROMETRES.scaled([125] * 3)),
    "navis by axis": ('# Meta: {"units": "[250 500 2000] nanometer"}\n', TREE),
    "horta": (HORTA, shifted(MICROMETRES, (-4, -9, -7))),
    "by hand": ("# Units: mm\n", MICROMETRES.scaled([1e-3] * 3)),
    "scale": ("# SCALE 0.25 0.5 2\n", TREE),
}


@pytest.fixture(autouse=True)
def stack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    voxels = 200 * rasterise(TREE, SHAPE, SPACING).astype(np.uint8)
    io.write_image("stack.tif", io.Image(voxels, SPACING))
    io.write_swc("ours.swc", TREE, spacing=SPACING)
    return voxels


@pytest.fixture
def write(tmp_path):
    def write(header, tree=TREE, name="a.swc"):
        io.write_swc(path := tmp_path / name, tree, overwrite=True)
        path.write_text(header + path.read_text(), encoding="utf-8")
        return path

    return write


@pytest.fixture
def label(tmp_path):
    def label(name="a.swc", units="", image="stack.tif"):
        (tmp_path / "m.csv").write_text(f"image,label,label_units\n{image},{name},{units}\n")
        return read_manifest(tmp_path / "m.csv")[0].read_tracing(SHAPE, SPACING).points

    return label


def esa(cli, *words):
    return json.loads(cli("score", *words, "--json").out)["esa"]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("# All positions and radii in microns", 1),
        ("#units=nm", 0.001),
        ("# UNIT um", 1),
        ("# Coordinates are in micrometers (not voxels).", 1),
        ("# x, y, z and radius in \u03bcm", 1),
        ("# Coordinate units: 4 nm", 0.004),
        ("# Annotation Space:\tCCFv3.0", 1),
        ("# edited using StdSwc version 1.31\n# SCALE 1.33 1.33 2.5", 1),
        ("# SCALE 1.0 1.0 1.0", None),
        ("# SHRINKAGE_CORRECTION 1.3 1.3 2\n# SCALE 1.3 1.3 2", None),
        ("# All positions and radii in pixels", None),
        ("# All positions and radii in ? units", None),
        ('# Meta: {"units": "1 dimensionless"}', None),
        ("# converted from coordinates in um to voxels", None),
        ("# coordinates in", None),
        ("# Length: 120 um", None),
        ("# Position: 10 20 30 um", None),
        ("# radius in um", None),
        ("# length_unit: um", 1),
        ("# id type x(um) y(um) z(um) radius parent", 1),
        ("#n,type,x_nm,y_nm,z_nm,r,parent", 0.001),
        ("# id type xpos ypos zpos radius parent", None),
        ("# All positions and radii in \u00c2\u00b5m", 1),
        ("# Neurolucida to SWC conversion from L-Measure.", None),
        ("# offset corrected by hand", None),
    ],
)
def test_a_unit_is_read_only_where_it_is_meant(write, header, unit):
    assert io.read_tracing_spacing(write(header + "\n")) == (unit and (unit,) * 3)


@pytest.mark.parametrize("tool", FILES)
def test_every_command_honours_the_header_and_convert_keeps_it(cli, write, label, tool):
    write(*FILES[tool])
    assert cli("convert", "a.swc", "b.swc").status == 0
    assert cli("convert", "a.swc", "um.swc", "--units", "um").status == 0
    assert cli("convert", "a.swc", "v.swc", "--units", "voxel", "--image", "stack.tif").status == 0
    assert_allclose(io.read_tracing("um.swc").points, MICROMETRES.points, atol=1e-3)
    assert_allclose(io.read_tracing("v.swc").points, TREE.points, atol=1e-2)
    for name in "a.swc", "b.swc", "um.swc", "v.swc":
        assert_allclose(label(name), TREE.points, atol=1e-2)
        in_voxels = io.read_tracing_in_voxels(name, io.read_image("stack.tif"))
        assert_allclose(in_voxels.points, TREE.points, atol=1e-2)
        assert esa(cli, name, "ours.swc") < 0.01
        for words in (), ("--image", "stack.tif"):
            row = cli("measure", name, *words).out.splitlines()[1].split(",")
            assert (row[1], float(row[2])) == ('"um"', pytest.approx(MICROMETRES.length, rel=1e-4))


def test_label_units_outranks_the_header(write, label):
    write(SNT, MICROMETRES)
    assert_allclose(label(units="voxel"), MICROMETRES.points)
    write("# units: nm\n", MICROMETRES)
    assert_allclose(label(units="um"), TREE.points)


@pytest.mark.parametrize("header", ["# units: um\n", HORTA])
def test_voxels_under_a_copied_header_stay_voxels_with_a_warning(cli, write, label, caplog, header):
    write(header)
    assert label().tolist() == TREE.points.tolist()
    assert "is read in voxels" in caplog.text
    assert esa(cli, "a.swc", "ours.swc") == 0
    assert "is read in voxels" in cli("score", "a.swc", "ours.swc").err


def test_a_file_without_a_unit_is_scored_in_the_one_that_fits(cli, write):
    write(SNT, MICROMETRES, "snt.swc")
    write("")
    assert (esa(cli, "snt.swc", "a.swc"), cli("score", "snt.swc", "a.swc").err) == (0, "")
    write("", MICROMETRES)
    assert esa(cli, "snt.swc", "a.swc") == 0
    assert "states no unit" in cli("score", "snt.swc", "a.swc").err
    assert esa(cli, "snt.swc", "a.swc", "--units", "um", "voxel") > 3


def test_lengths_against_voxels_of_no_known_size_ask_for_the_spacing(cli, write):
    write("# units: um\n", MICROMETRES, "um.swc")
    write("")
    assert "--spacing" in cli("score", "um.swc", "a.swc").err
    assert esa(cli, "um.swc", "a.swc", "--spacing", *SPACING) == 0
    assert esa(cli, "um.swc", "a.swc", "--image", "stack.tif") == 0


def test_a_unit_that_is_only_mentioned_is_pointed_out(cli, write):
    write("# rescaled to microns by Ann\n")
    assert "--units um" in cli("measure", "a.swc").err


def test_y_that_runs_negative_is_put_on_the_image(cli, write, label):
    write("# units: um\n", MICROMETRES.scaled((-1, -1, 1)))
    cli("convert", "a.swc", "b.swc", "--units", "voxel", "--image", "stack.tif")
    assert_allclose(io.read_tracing("b.swc").points, TREE.points)
    assert_allclose(label(), TREE.points)


@pytest.mark.parametrize("turn", [np.eye(3), [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]])
def test_a_tree_in_micrometres_lies_in_its_images_world_and_comes_back(cli, stack, label, turn):
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.multiply(turn, SPACING[::-1]) / 1000, (0.1, -0.2, 0.3)])
    image = io.Image(stack, SPACING, placement=WorldPlacement(affine, "mm", oriented=True))
    io.write_swc_in_micrometres("a.swc", TREE, image)
    world = 1000 * (TREE.points[:, ::-1] @ affine[:3, :3].T + affine[:3, 3])
    assert_allclose(io.read_tracing("a.swc").points[:, ::-1], world, atol=1e-5)
    assert_allclose(io.read_tracing_in_voxels("a.swc").points, TREE.points, atol=1e-4)
    assert_allclose(label(), TREE.points, atol=1e-4)
    assert esa(cli, "a.swc", "ours.swc") < 1e-4


def test_micrometres_need_a_spacing(cli, write, stack):
    write("")
    io.write_image("bare.tif", io.Image(stack))
    for words in ("convert", "a.swc", "b.swc"), ("trace", "bare.tif", "--out", "c.swc"):
        assert "pass --spacing" in cli(*words, "--units", "um").err
        assert cli(*words, "--units", "um", "--spacing", *SPACING).status == 0
    assert_allclose(io.read_tracing("b.swc").points, MICROMETRES.points)
    assert io.read_tracing("c.swc").length == pytest.approx(MICROMETRES.length, rel=0.2)


def test_a_dataset_reads_an_export_in_place_of_its_neurolucida_file(tmp_path):
    for name, source in {"images/a.tif": "stack.tif", "labels/a.swc": "ours.swc"}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / source).rename(name)
    (tmp_path / "labels/a.asc").write_text("((Axon) (0 0 0 1))")
    assert read_manifest(tmp_path)[0].labels == (tmp_path / "labels/a.swc",)


def test_nanometres_on_an_image_without_a_spacing_ask_for_it(write, label, stack):
    write(*FILES["navis"])
    io.write_image("bare.tif", io.Image(stack))
    with pytest.raises(InputError, match=r"fill in the spacing columns$"):
        label(image="bare.tif")


def test_a_flat_tree_goes_to_micrometres_and_back(cli, stack):
    flat, plane = TREE.flattened(), io.Image(stack[0], SPACING[1:])
    io.write_swc_in_micrometres("a.swc", flat, plane)
    assert_allclose(io.read_tracing("a.swc").points, MICROMETRES.flattened().points)
    for image in None, plane:
        assert_allclose(io.read_tracing_in_voxels("a.swc", image).points, flat.points)
    assert cli("info", "a.swc").status == 0
    assert esa(cli, "a.swc", "ours.swc", "--flatten") == 0


def test_info_gives_the_unit_and_the_offset(cli, write):
    facts = json.loads(cli("info", write(HORTA), "--json").out)
    assert (facts["units"], facts["offset"]) == ("um", {"x": 7, "y": 9, "z": 4})
    assert "spacing" not in cli("info", write(HORTA)).out


def test_of_the_real_files_these_are_in_micrometres(real_data):
    paths = filter(io.is_tracing, (real_data / "formats").iterdir())
    assert {path.name for path in paths if read_coordinates(path).is_physical} == {
        *("AA0001.swc", "OP_1-gs.swc", "SpotSpine_ImageStack_Test.swc", "v_e_moto1.CNG.swc"),
        *("SinglePath.traces", "fitted.traces", "simple.asc"),
    }


@pytest.fixture
def no_step(stack):
    """The stack, and a tracing of it, where only the size of a pixel is known."""
    tags = {"imagej": True, "metadata": {"axes": "ZYX", "unit": "um"}}
    tifffile.imwrite("slices.tif", stack, resolution=(1 / SPACING[2], 1 / SPACING[1]), **tags)
    image = io.read_image("slices.tif")
    io.write_swc("slices.swc", TREE, spacing=image.known_sizes)
    return image


def test_without_a_step_between_planes_lengths_are_in_voxels(cli, no_step, write):
    write("# pixel size: 0.25 0.5 um\n# units: pixels\n")
    assert cli("convert", "slices.swc", "copy.swc").status == 0
    assert read_coordinates("copy.swc").partial_sizes == (None, *SPACING[1:])
    for name in "slices.swc", "a.swc":
        row = cli("measure", name).out.splitlines()[1].split(",")
        assert (row[1], float(row[2])) == ('"voxel"', pytest.approx(TREE.length, rel=1e-4))
    assert esa(cli, "slices.swc", "ours.swc") == 0


@pytest.mark.parametrize(
    "command",
    [
        "measure slices.swc --image slices.tif",
        "measure slices.swc --image plane.tif",
        "score um.swc slices.swc",
        "score um.swc slices.swc --image slices.tif --figure a.png",
        "score um.swc bare.swc",
        "score um.swc bare.swc --image plane.tif",
        "convert slices.swc b.swc --units um",
        "convert bare.swc b.swc --units um --image slices.tif",
        "convert bare.swc b.swc --units um --spacing 0.5 0.25",
        "convert um.swc b.swc --units voxel --image slices.tif",
    ],
)
def test_micrometres_are_never_made_from_a_guessed_step(cli, no_step, write, command):
    io.write_image("plane.tif", io.Image(no_step.voxels[0], SPACING[1:]))
    write("# units: um\n", MICROMETRES, "um.swc")
    write("", name="bare.swc")
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert "pass --spacing" in outcome.err.splitlines()[-1]


def test_known_pixels_are_enough_to_score_a_projection(cli, no_step, write):
    write("# units: um\n", MICROMETRES)
    assert esa(cli, "a.swc", "slices.swc", "--flatten") == 0


def test_a_tree_in_micrometres_is_not_written_by_a_guess(no_step):
    for image in no_step, io.Image(no_step.voxels[0], SPACING[1:]):
        with pytest.raises(InputError, match="pass --spacing"):
            io.write_swc_in_micrometres("a.swc", TREE, image)


def test_a_label_is_placed_by_a_guessed_step_only_if_the_signal_bears_it_out(no_step, write):
    entry = Entry("a", Path("slices.tif"), "train", Path("a.swc"))
    write("# units: um\n", TREE.scaled(no_step.spacing))
    assert_allclose(entry.read_tracing(SHAPE, no_step.spacing).points, TREE.points)
    write("# units: um\n", MICROMETRES)
    with pytest.raises(InputError, match="step between its image's planes is not known"):
        entry.read_tracing(SHAPE, no_step.spacing)


def test_voxels_of_different_sizes_are_not_compared_unasked(cli):
    io.write_swc("fine.swc", TREE, spacing=np.divide(SPACING, 2).tolist())
    assert cli("score", "ours.swc", "fine.swc").status == 2
    assert esa(cli, "ours.swc", "fine.swc", "--units", "voxel", "voxel") == 0


def test_a_file_without_a_unit_that_lies_on_lengths_is_compared_with_them(cli, write):
    write("# units: um\n", MICROMETRES, "um.swc")
    assert esa(cli, "um.swc", write("", MICROMETRES)) == 0
