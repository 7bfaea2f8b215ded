import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from neurolight import InputError, io
from neurolight.data import check_dataset, make_phantom, read_manifest
from neurolight.morphology import Tree
from neurolight.runs import fit, load_config

SPACING = (2.0, 0.5, 0.5)


@pytest.fixture(scope="module")
def phantom():
    return make_phantom((20, 120, 150), seed=5)


@pytest.fixture
def messages(tmp_path, phantom):
    def check(tree, spacing=SPACING, **columns):
        io.write_image(tmp_path / "a.tif", io.Image(phantom.image, spacing), overwrite=True)
        io.write_swc(tmp_path / "a.swc", tree, overwrite=True)
        row = {"image": "a.tif", "label": "a.swc"} | columns
        (tmp_path / "m.csv").write_text(f"{','.join(row)}\n{','.join(row.values())}")
        return [finding.message for finding in check_dataset(tmp_path / "m.csv")]

    return check


def test_micrometres_without_a_spacing_are_reported_though_the_image_is_cached(messages, phantom):
    assert messages(phantom.tree, None) == []
    (message,) = messages(phantom.tree, None, label_units="um")
    assert "is in micrometres, but the spacing of a.tif is not known" in message


def flipped(tree):
    return replace(tree, points=tree.points * (1, -1, 1) + (0, 119, 0))


@pytest.mark.parametrize(
    ("change", "columns", "remedy"),
    [
        (flipped, {}, "you set flip_y to true"),
        (lambda tree: tree, {"flip_y": "yes"}, "you set flip_y to false"),
        (lambda tree: tree.scaled(SPACING), {}, "you set label_units to um"),
        (lambda tree: tree, {"label_units": "um"}, "you set label_units to voxel"),
        (lambda t: flipped(t).scaled(SPACING), {}, "label_units to um and set flip_y to true"),
        (lambda t: replace(t, points=t.points[:, [0, 2, 1]]), {}, "you swap its x and y axes"),
        (lambda t: replace(t, points=t.points[:, ::-1]), {}, "you swap its x and z axes"),
        (lambda _: make_phantom((20, 120, 150), seed=6).tree, {}, "are bright on dark"),
    ],
)
def test_a_tracing_off_the_signal_is_told_its_remedy(messages, phantom, change, columns, remedy):
    (message,) = messages(change(phantom.tree), **columns)
    assert message.endswith(remedy)


def test_without_a_spacing_the_size_of_a_pixel_is_estimated(messages, phantom):
    (message,) = messages(phantom.tree.scaled(SPACING), spacing=None)
    assert float(message.partition("about ")[2].split()[0]) == pytest.approx(0.5, abs=0.01)


def test_a_real_dense_arbor_is_on_its_signal(real_data, tmp_path):
    folder = real_data / "bigneuron-2d"
    (tmp_path / "m.csv").write_text(f"image,label\n{folder}/images/272.tif,{folder}/labels/272.swc")
    assert check_dataset(tmp_path / "m.csv") == []


def test_sound_data_has_no_finding(messages, phantom, phantoms):
    assert messages(replace(phantom.tree, points=np.add(phantom.tree.points, (0, 1, 0)))) == []
    assert check_dataset(phantoms) == []


def test_an_inverted_mask_is_an_error(phantom, tmp_path):
    io.write_image(tmp_path / "images/a.tif", io.Image(phantom.image))
    io.write_image(tmp_path / "labels/a.tif", io.Image(phantom.image < 99))
    (found,) = check_dataset(tmp_path)
    assert (found.level, "is it inverted?" in found.message) == ("error", True)
    assert check_dataset(tmp_path, label_values="0") == []


def test_every_fault_of_a_folder_is_listed_and_drawn(cli, phantom, tmp_path):
    for n, name in enumerate(["mask", "empty", "shape", "torn"]):
        voxels = np.roll(phantom.image, 9 * n, axis=-1)
        io.write_image(tmp_path / f"d/images/{name}.tif", io.Image(voxels))
    (tmp_path / "d/images/torn.tif").write_bytes(b"II*\0")
    io.write_swc(tmp_path / "d/labels/empty.swc", Tree.empty())
    io.write_image(tmp_path / "d/labels/mask.tif", io.Image(phantom.image > 99))
    io.write_image(tmp_path / "d/labels/shape.tif", io.Image(np.ones((3, 9, 9), bool)))
    done = cli("check", tmp_path / "d", "--out", tmp_path / "seen", "--json")
    found = {f["id"]: (f["level"], f["message"]) for f in json.loads(done.out)["findings"]}
    assert (done.status, found.keys()) == (2, {"empty", "shape", "torn", "d"})
    assert found["d"][1].endswith("has no label for torn")
    assert found["empty"][0] == "warning"
    assert "(3, 9, 9)" in found["shape"][1]
    drawn = {path.name for path in (tmp_path / "seen").iterdir()}
    assert drawn == {"empty.png", "mask.png", "shape.png", "manifest.csv"}
    assert len(check_dataset(tmp_path / "seen/manifest.csv")) == 3


def test_a_written_manifest_holds_no_formula_and_reads_back(cli, phantom, tmp_path):
    io.write_image(tmp_path / "d/images/=1+1.tif", io.Image(phantom.image))
    io.write_swc(tmp_path / "d/labels/=1+1.swc", phantom.tree)
    assert cli("check", tmp_path / "d", "--out", tmp_path / "seen").status == 0
    assert "\n'=1+1," in (tmp_path / "seen/manifest.csv").read_text("utf-8")
    (entry,) = read_manifest(tmp_path / "seen")
    assert (entry.id, entry.image) == ("=1+1", tmp_path / "d/images/=1+1.tif")


def test_fit_refuses_a_copy_in_two_splits_and_a_flipped_label(phantom, tiny, tmp_path):
    for name in "a.tif", "b.h5":
        io.write_image(tmp_path / name, io.Image(phantom.image))
    io.write_swc(tmp_path / "a.swc", flipped(phantom.tree))
    config = load_config("otsu", tiny | {"data.manifest": tmp_path / "m.csv"})
    (tmp_path / "m.csv").write_text("image,label,split\na.tif,a.swc,val\nb.h5,a.swc,test")
    with pytest.raises(InputError, match="the same image is in val as a"):
        fit(config, tmp_path / "run")
    (tmp_path / "m.csv").write_text("image,label,split\na.tif,a.swc,val")
    with pytest.raises(InputError, match="set flip_y to true"):
        fit(config, tmp_path / "run")


@pytest.mark.parametrize(
    ("image", "label", "remedy"),
    [
        ("test.small.tif", "test.small.swc", "set flip_y to true"),
        ("SpotSpine_ImageStack_Test.tif", "SpotSpine_ImageStack_Test.swc", None),
        ("OP_1-slices", "OP_1-gs.swc", None),
        ("neurites.tif", "neurites.ndf", None),
    ],
)
def test_real_misplaced_tracings_are_spotted(real_data, tmp_path, image, label, remedy):
    shutil.copy(real_data / "formats" / label, tmp_path)
    (tmp_path / "m.csv").write_text(f"image,label\n{real_data}/formats/{image},{label}")
    errors = [found for found in check_dataset(tmp_path / "m.csv") if found.level == "error"]
    found = [error.message.endswith(remedy or "") for error in errors]
    assert found == [True] * bool(remedy)


def test_the_summary_counts_a_readers_warning_each_time_and_claims_no_absent_overlay(cli, tmp_path):
    for z in range(3):
        plane = io.Image(np.eye(9, dtype=np.uint8) * z, (0.5, 0.5))
        io.write_image(tmp_path / f"images/a/{z}.tif", plane)
    (tmp_path / "m.csv").write_text("image\nimages/a")
    for _ in range(2):
        done = cli("check", tmp_path / "m.csv")
        assert "warning: a: " in done.out
        assert done.out.endswith("0 errors, 1 warning.\n")
        assert "spacing" not in done.err
    (tmp_path / "m.csv").write_text("image,channel\nimages/a,2")
    assert "overlays" not in cli("check", tmp_path / "m.csv", "--out", tmp_path / "seen").err


def test_an_overlay_shows_both_tracings_of_one_name(phantom, tmp_path, monkeypatch):
    io.write_image(tmp_path / "a.tif", io.Image(phantom.image))
    for folder in "first", "second":
        io.write_swc(tmp_path / folder / "a.swc", phantom.tree)
    (tmp_path / "m.csv").write_text("image,label\na.tif,first/a.swc;second/a.swc")
    drawn = {}
    monkeypatch.setattr("neurolight.figures.draw_trees", lambda *a, **_: drawn.update(a[1]))
    check_dataset(tmp_path / "m.csv", overlays=tmp_path)
    assert sum(map(len, drawn.values())) == 2 * len(phantom.tree)


def test_a_spacing_given_as_x_y_z_is_warned_of(messages, phantom):
    (message,) = messages(phantom.tree, spacing_z="0.5", spacing_y="0.5", spacing_x="2")
    assert "seems swapped" in message


def test_label_units_that_contradict_the_header_are_reported(messages, phantom, tmp_path):
    messages(phantom.tree)
    (swc := tmp_path / "a.swc").write_text(f"# units: um\n{swc.read_text()}")
    (tmp_path / "m.csv").write_text("image,label,label_units\na.tif,a.swc,voxel")
    (finding,) = check_dataset(tmp_path / "m.csv")
    assert "label_units is voxel, but its header says um" in finding.message


def test_unchanged_files_are_not_checked_again_and_edited_ones_are(tmp_path, monkeypatch):
    phantom, other = (make_phantom((12, 90, 90), seed=seed) for seed in (5, 6))
    io.write_image(tmp_path / "images/a.tif", io.Image(phantom.image))
    io.write_swc(tmp_path / "labels/a.swc", other.tree)
    (first,) = check_dataset(tmp_path)
    with monkeypatch.context() as patch:
        for slow in "labels.find_misplacement", "dataset.looks_inverted":
            patch.setattr(f"neurolight.data.checks.{slow}", pytest.fail)
        assert check_dataset(tmp_path) == [first]
    io.write_swc(tmp_path / "labels/a.swc", phantom.tree, overwrite=True)
    assert check_dataset(tmp_path) == []


def test_a_second_check_lists_the_warnings_of_the_files_too(tmp_path):
    phantom = make_phantom((12, 90, 90), seed=5)
    image = io.Image(phantom.image, (1, 0.5, 0.5), assumed_axes="Z")
    io.write_image(tmp_path / "images/a.tif", image)
    io.write_swc(label := tmp_path / "labels/a.swc", phantom.tree)
    label.write_text(label.read_text() + "99998 0 5 5 5 1 99999\n")
    first, second = (str(check_dataset(tmp_path)) for _ in range(2))
    assert first == second
    assert (first.count("no spacing along z"), first.count("parent 99999")) == (1, 1)
