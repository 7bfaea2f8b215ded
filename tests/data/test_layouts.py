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
