import json

import h5py
import numpy as np
import PIL.Image
import pytest

from neurolight import InputError, io
from neurolight.data import CubeDataModule, read_manifest

VOXELS = np.random.default_rng(0).integers(0, 255, (4, 16, 16), np.uint8)


@pytest.fixture
def put(tmp_path):
    """Make files by name. A name that ends in a slash is a folder of slices."""

    def make(*names):
        for name in names:
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if name.endswith("/"):
                for z, plane in enumerate(VOXELS):
                    io.write_image(path / f"{z + 1}.tif", io.Image(plane))
            elif io.is_image(path):
                io.write_image(path, io.Image(VOXELS > 99))
            else:
                path.write_text("1 0 2 2 1 1 -1\n2 0 9 9 1 1 1\n")

    return make


def pairs(folder):
    return {e.id: (e.image.name, e.label and e.label.name) for e in read_manifest(folder)}


def test_images_and_labels_are_paired_by_name(put, tmp_path, caplog):
    put(
        "Images/a.1.ome.tif", "Images/b/", "Images/c.nii.gz", "Images/.DS_Store", "Images/Thumbs.db"
    )
    put("labels/A.1.swc.txt", "labels/b.h5", "ignore/b.tif")
    expected = {"a.1": ("a.1.ome.tif", "A.1.swc.txt"), "b": ("b", "b.h5"), "c": ("c.nii.gz", None)}
    assert pairs(tmp_path) == expected
    assert read_manifest(tmp_path)[1].ignore.name == "b.tif"
    assert "has no label for c" in caplog.text


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["images/a.tif", "ignore/b.tif"], "b.tif: has no image of its name"),
        (["images/a.tif", "labels/a.swc", "labels/a.tif"], "has the name of a.swc"),
        (["lab/cell/a.v3draw", "lab/cell/x.swc", "lab/cell/y.swc"], "2 tracings beside it"),
        (["images/a.tif", "test.txt"], "state the splits in a manifest"),
        (["a.tif"], "no known layout"),
    ],
)
def test_a_doubtful_folder_is_refused(put, tmp_path, names, message):
    put(*names)
    with pytest.raises(InputError, match=message):
        read_manifest(tmp_path)


def test_subfolders_named_as_splits_are_splits_and_no_stacks(put, tmp_path):
    put("images/train/1.tif", "images/train/2.tif", "images/Test/1.tif", "labels/test/1.swc")
    found = [(entry.id, entry.split, bool(entry.label)) for entry in read_manifest(tmp_path)]
    assert found == [
        ("Test/1", "test", True),
        ("train/1", "train", False),
        ("train/2", "train", False),
    ]


def test_diadem_is_read_from_its_set_or_from_above(put, tmp_path):
    put("OP/Image Stacks/OP_1/", "OP/Image Stacks/OP_2/OP_2/")
    put(*(f"OP/Gold Standard Reconstructions/OP_{n}.swc" for n in (1, 2)))
    assert (
        pairs(tmp_path) == pairs(tmp_path / "OP") == {n: (n, f"{n}.swc") for n in ("OP_1", "OP_2")}
    )
    assert read_manifest(tmp_path)[1].read_image().voxels.shape == VOXELS.shape


def test_gold166_has_a_folder_for_each_neuron(put, tmp_path):
    put("chick/1/a.v3draw", "chick/1/a.v3draw.swc", "chick/1/a_app2.swc")
    put("fly/1/a.v3draw", "fly/1/consensus.swc")
    assert pairs(tmp_path) == {
        "chick/1/a": ("a.v3draw", "a.v3draw.swc"),
        "fly/1/a": ("a.v3draw", "consensus.swc"),
    }


def test_neucuda_keeps_its_test_list_and_draws_val_from_whole_train_neurons(tmp_path, caplog):
    cubes = [f"{neuron:06}/{cube:06}" for neuron in range(5) for cube in range(2)]
    for cube in cubes:
        for part, suffix, voxels in ("image", "jpg", VOXELS), ("label", "png", VOXELS // 200):
            (tmp_path / cube / part).mkdir(parents=True)
            for z, plane in enumerate(voxels):
                PIL.Image.fromarray(plane).save(tmp_path / cube / part / f"{z:06}.{suffix}")
    (tmp_path / "train.txt").write_text("\r\n".join(["# cubes", *cubes[:8], "000009/000000"]))
    (tmp_path / "test.txt").write_text("\n".join(cubes[8:]))
    data = CubeDataModule(tmp_path, cube=(4, 16, 16))
    assert [volume.entry.id for volume in data.volumes("test")] == cubes[8:]
    assert len({volume.entry.group for volume in data.volumes("val")}) == 1
    np.testing.assert_array_equal(data.gold_labels()[0][...], VOXELS >= 200)
    assert "1 of its cubes are missing" in caplog.text


@pytest.mark.parametrize("stray", ["labels/a.swc", "labels/validation/a.swc", "ignore/a.tif"])
def test_masks_that_are_not_split_as_their_images_are_not_dropped(put, tmp_path, stray):
    put("images/val/a.tif", stray)
    with pytest.raises(InputError, match=r"is not one of the images' folders \(val\)"):
        read_manifest(tmp_path)


def splits(folder):
    return {e.id: e.split for e in read_manifest(folder) if not e.split_is_drawn}


@pytest.mark.parametrize(
    ("image", "label"),
    [
        ("ImageStacks/OP_1/", "GoldStandardReconstructions/OP_1.swc"),
        ("set/image_stacks/OP_1/", "set/gold-standard-reconstructions/op_1.SWC"),
        ("Image/SN1.tif", "SWC/SN1.tif.swc"),
        ("Volumes/volume-1.tiff", "Ground Truth/label_01.tiff"),
        ("data/imgs/a.tif", "data/masks/a_mask.tif"),
        ("img_7.tif", "mask_7.tif"),
        ("IMG 7.TIF", "Mask 7.TIF"),
        ("imagestr/a_001.nii.gz", "LabelsTr/a_001.nii.gz"),
        ("lab/1/a.v3draw", "lab/1/a.v3draw_stamp_2015.swc"),
    ],
)
def test_a_layout_is_known_in_any_case_and_spacing(put, tmp_path, caplog, image, label):
    put(image, label)
    (entry,) = read_manifest(tmp_path)
    assert (entry.image, entry.label) == (tmp_path / image, tmp_path / label)
    assert not caplog.messages


def test_a_folder_for_each_split_may_hold_the_pairs_and_strays_are_named(put, tmp_path, caplog):
    put("train/image/a.tif", "train/label/a.tif", "train/image/b.tif", "train/label/c.tif")
    put("Validation/validation-set/volumes/a.tif", "Validation/validation-set/labels/a.tif")
    put("train/label/notes.docx", "old/d.tif")
    with caplog.at_level("INFO", "neurolight"):
        found = splits(tmp_path)
    assert found == {"train/a": "train", "train/b": "train", "validation-set/a": "val"}
    for left_out in "no label for b", "their names: c.tif", "notes.docx", "layout: old":
        assert left_out in caplog.text


def test_lists_of_names_give_the_splits_and_a_tracing_outranks_its_mask(put, tmp_path, caplog):
    put(*(f"{folder}/{name}.tif" for folder in ("images", "mask") for name in "abcd"))
    put("swc/a.swc", "swc/b.swc")
    for name, text in {"train": "a.tif\r\ngone.tif", "Val": "images/b.tif", "test": "c"}.items():
        (tmp_path / f"{name}.txt").write_text(text)
    assert splits(tmp_path) == {"a": "train", "b": "val", "c": "test"}
    assert [label for _, label in pairs(tmp_path).values()] == ["a.swc", "b.swc", "c.tif", "d.tif"]
    assert "missing: gone.tif" in caplog.text
    assert "no list names d" in caplog.text


@pytest.mark.parametrize(
    "names",
    [
        ["images/a1.tif", "images/a2.tif", "labels/a1-000.swc", "labels/a1-001.swc"],
        ["images/a1.tif", "labels/a1_cell1.swc", "labels/a1_cell2.swc"],
        ["images/a1.tif", "labels/a1/x.swc", "labels/a1/y.swc"],
        ["Image Stacks/a1/", *(f"Gold Standard Reconstructions/NC_0{n}.swc" for n in (1, 2))],
    ],
)
def test_an_image_of_a_folder_may_have_several_tracings(put, tmp_path, names):
    put(*names)
    entry = read_manifest(tmp_path)[0]
    assert entry.read_tracing(VOXELS.shape, (1, 1, 1)).parents.tolist() == [-1, 0, -1, 2]


@pytest.mark.parametrize(
    "rows",
    [["cells"], ["cells/*.swc"], ["cells/a.swc | cells/b.swc"], ["cells/a.swc", "cells/b.swc"]],
)
def test_an_image_of_a_manifest_may_have_several_tracings(put, tmp_path, rows):
    put("a.tif", "cells/a.swc", "cells/b.swc")
    (tmp_path / "m.csv").write_text("\n".join(["image,label", *(f"a.tif,{row}" for row in rows)]))
    (before,) = CubeDataModule(tmp_path / "m.csv").all_volumes
    assert before.tracing.parents.tolist() == [-1, 0, -1, 2]
    assert not before.label[1, 13, 2]
    (tmp_path / "cells/b.swc").write_text("1 0 2 13 1 1 -1\n2 0 9 13 1 1 1\n")
    assert CubeDataModule(tmp_path / "m.csv").all_volumes[0].label[1, 13, 2]


def test_nnunets_other_classes_are_not_taken_for_neurites(tmp_path):
    io.write_image(tmp_path / "imagesTr/a_0000.tif", io.Image(VOXELS))
    io.write_image(tmp_path / "labelsTr/a.tif", io.Image(classes := VOXELS % 3))
    (tmp_path / "dataset.json").write_text('{"labels": {"background": 0, "axon": 1, "vessel": 2}}')

    def label(**chosen):
        return CubeDataModule(tmp_path, **chosen).all_volumes[0].label[...]

    with pytest.raises(InputError, match="label_values"):
        label()
    np.testing.assert_array_equal(label(label_values="1"), classes == 1)


def test_nnunet_has_its_channels_classes_spacing_and_test_cases(tmp_path, cli):
    root, classes = tmp_path / "raw/Dataset001_Axons", VOXELS // 64
    for part, name in ("Tr", "a_001"), ("Ts", "a_002"):
        for channel in 0, 1:
            voxels = VOXELS // (channel + 1 + 2 * (part == "Ts"))
            io.write_image(root / f"images{part}/{name}_000{channel}.tif", io.Image(voxels))
        io.write_image(root / f"labels{part}/{name}.tif", io.Image(classes))
        for folder in "images", "labels":
            (root / f"{folder}{part}/{name}.json").write_text('{"spacing": [2, 0.5, 0.5]}')
    labels = {"background": 0, "axon": 1, "dendrite": 2, "ignore": 3}
    header = {"channel_names": {"0": "gfp", "1": "rfp"}, "labels": labels}
    (root / "dataset.json").write_text(json.dumps(header))
    cli("check", root, "--out", tmp_path / "seen")
    for source in root, root.parent, tmp_path / "seen/manifest.csv":
        train, test = CubeDataModule(source).all_volumes
        assert (train.entry.id, test.entry.split) == ("a_001", "test")
        for image in train.read_image(), train.entry.read_image():
            np.testing.assert_array_equal(image.channels, [VOXELS, VOXELS // 2])
            assert image.spacing == (2, 0.5, 0.5)
        np.testing.assert_array_equal(train.label[...], np.isin(classes, (1, 2)))
        np.testing.assert_array_equal(train.read_ignore(), classes == 3)
    assert read_manifest(root, label_values="2")[0].label_values == "2"
    (root / "imagesTs/a_002_0001.tif").unlink()
    with pytest.raises(InputError, match=r"a_002: has the channels \[0\]"):
        read_manifest(root)


@pytest.mark.parametrize(
    "expected",
    [
        {"cell1.tif": "cell1.swc", "cell10.tif": "cell10_mask.tif"},
        {"m1/stack.tif": "m1/tracing.swc", "m2/stack.tif": "m2/final.swc"},
        {"m1/a.tif": "m1/a_gt.tif", "m2/a.tif": "m2/a_gt.tif"},
        {"scans/m1/a.tif": "drawn/m1/a.tif", "scans/m2/a.tif": "drawn/m2/a.tif"},
        {
            "confocal/fly_01.tif": "my masks/anna-1.tif",
            "confocal/fly_02.tif": "my masks/anna-2.tif",
        },
        {"scans/a/": "by hand/a.swc", "scans/b/": "by hand/b.swc"},
    ],
)
def test_check_proposes_a_manifest_for_an_unknown_layout(put, tmp_path, cli, expected):
    put(*expected.values(), *(name for name in expected if name.endswith("/")))
    for number, name in enumerate(name for name in expected if not name.endswith("/")):
        io.write_image(tmp_path / name, io.Image(VOXELS // (number + 1)))
    with pytest.raises(InputError, match="'neurolight check' pairs its files"):
        read_manifest(tmp_path)
    assert "paired by name in" in cli("check", tmp_path).out
    found = {e.image: e.label for e in read_manifest(tmp_path / "proposed-manifest.csv")}
    assert found == {tmp_path / image: tmp_path / label for image, label in expected.items()}


def test_a_proposal_pairs_the_arrays_of_each_hdf5_file(tmp_path, cli):
    for name in "ab":
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file.update(raw=VOXELS // (1 + (name == "b")), label=VOXELS > 200)
    cli("check", tmp_path, "--out", tmp_path / "seen")
    found = [(e.image, e.label) for e in read_manifest(tmp_path / "seen/manifest.csv")]
    assert found == [(tmp_path / f"{n}.h5/raw", tmp_path / f"{n}.h5/label") for n in "ab"]


def test_an_export_is_taken_in_place_of_its_original(put, tmp_path):
    put("images/a.tif", "labels/a.swc", "labels/a.asc")
    (tmp_path / "images/a.czi").touch()
    assert pairs(tmp_path) == {"a": ("a.tif", "a.swc")}


def test_a_tracing_that_must_be_exported_is_told_how(put, tmp_path, caplog):
    put("images/a.tif", "labels/a.nrx")
    read_manifest(tmp_path)
    assert "save it in Neurolucida as" in caplog.text


def test_a_proposal_takes_numbered_planes_for_images_if_they_then_pair(tmp_path, cli):
    for number, plane in enumerate(VOXELS):
        io.write_image(tmp_path / f"pictures/n{number}.png", io.Image(plane))
        io.write_image(tmp_path / f"drawn/n{number}.png", io.Image(plane > 200))
    cli("check", tmp_path)
    found = pairs(tmp_path / "proposed-manifest.csv")
    assert found == {f"n{n}": (f"n{n}.png",) * 2 for n in range(4)}
