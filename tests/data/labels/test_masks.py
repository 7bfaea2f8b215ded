import re

import h5py
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage

from neurolight import InputError, io
from neurolight.data import CubeDataModule, check_dataset, read_manifest
from neurolight.data.labels.mask_values import Values
from neurolight.runs import load_config

SHAPE = (12, 48, 64)


def tube(start, stop):
    line = np.zeros(SHAPE, bool)
    line[tuple(np.rint(np.linspace(start, stop, 99)).astype(int).T)] = True
    return ndimage.binary_dilation(line)


FIRST, SECOND = tube((1, 4, 3), (10, 18, 40)), tube((9, 26, 5), (2, 30, 25))
MASK = FIRST | SECOND
IMAGE = (np.random.default_rng(0).normal(100, 5, SHAPE) + 200 * MASK).astype(np.uint16)
IDS = (FIRST + 2 * SECOND).astype(np.uint8)
CORNER = np.zeros(SHAPE, bool)
CORNER[:, 38:, 50:] = True


@pytest.fixture
def row(tmp_path):
    """Write a manifest of one row. A label that is an array is saved as a grey TIFF."""
    tifffile.imwrite(tmp_path / "image.tif", IMAGE)

    def write(**cells):
        for name, cell in cells.items():
            if isinstance(cell, np.ndarray):
                tifffile.imwrite(tmp_path / f"{name}.tif", cell, photometric="minisblack")
                cells[name] = f"{name}.tif"
        cells = {"image": "image.tif"} | cells
        (path := tmp_path / "m.csv").write_text(f"{';'.join(cells)}\n{';'.join(cells.values())}")
        return path

    return write


def stored(manifest, **options):
    return CubeDataModule(manifest, **options).all_volumes[0]


def messages(manifest, **options):
    return [finding.message for finding in check_dataset(manifest, **options)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, [2]) for text in ("2", " 2.0 ", "[2]")),
        *((text, [0, 4]) for text in ("0 4", "0,4", "4, 0", "0;4", "[0, 4]", "0|4")),
        *((text, [1, 2, 3]) for text in ("1-3", "1 - 3", "1 to 3", "1..3", "1\u20133", "1-2,3")),
        *((text, [3, 4]) for text in ("3+", ">2", ">= 3", "2.5+")),
        (">0", [1, 2, 3, 4]),
        ("4 -1", [-1, 4]),
        ("#020202", [2]),
    ],
)
def test_values_are_listed_as_people_type_them(text, expected):
    numbers = np.arange(-1, 5)
    assert numbers[Values.parse(text, "a").among(numbers, coloured=False)].tolist() == expected


@pytest.mark.parametrize("text", ["red", "3-1", "02-May", "1/3", "empty-slices", "4,0"])
def test_a_doubtful_list_is_refused_with_its_line(row, text):
    with pytest.raises(InputError, match=f"line 2: label_values.*{text}"):
        read_manifest(row(label="a.tif", label_values=text))


@pytest.mark.parametrize(
    ("values", "cells", "label", "ignore"),
    [
        (IDS, {"label_values": "1+"}, MASK, None),
        (IDS, {"label_values": "2", "ignore_values": "1"}, SECOND, FIRST),
        (MASK + np.uint8(1), {"label_values": "2"}, MASK, None),
        (MASK + CORNER * np.uint8(255), {"ignore_values": "255"}, MASK, CORNER),
        (IDS + CORNER * np.uint8(9), {"label_values": "1+", "ignore_values": "9"}, MASK, CORNER),
        (MASK.astype(np.int8) - CORNER, {"ignore_values": "-1"}, MASK, CORNER),
        (
            IDS,
            {"label_values": "2", "ignore_values": "1", "ignore": CORNER},
            SECOND,
            FIRST | CORNER,
        ),
    ],
)
def test_cells_say_which_values_are_neurite_and_ignored(row, values, cells, label, ignore):
    volume = stored(row(label=values, **cells))
    assert_array_equal(volume.label[...], label)
    assert_array_equal(volume.entry.read_label_mask(SHAPE), label)
    assert_array_equal(volume.read_ignore(), ignore)
    assert_array_equal(volume.entry.read_ignore(SHAPE), ignore)


@pytest.mark.parametrize(
    "values",
    [
        IDS,
        MASK + np.uint8(1),
        MASK + CORNER * np.uint8(2),
        MASK * np.arange(1, 65, dtype=np.uint16),
        np.where(MASK, 255, IMAGE % 9).astype(np.uint8),
        np.where(MASK, 0.9, IMAGE / 1000).astype(np.float32),
    ],
)
def test_an_unclear_mask_is_told_the_cell_that_makes_it_right(row, values):
    (message,) = messages(row(label=values))
    assert f"has the values {values.min():.3g}"[:16] in message
    cell = re.search(r"set label_values to '?([\d.+ ]*[\d+])", message)[1]
    assert_array_equal(stored(manifest := row(label=values, label_values=cell)).label[...], MASK)
    assert messages(manifest) == []


def test_with_0_ignored_a_lone_value_is_not_taken_for_neurite(row):
    (message,) = messages(row(label=CORNER.astype(np.uint8), ignore_values="0"))
    assert "set label_values" in message


def test_values_that_the_mask_lacks_are_told_those_that_it_has(row):
    (message,) = messages(row(label=MASK * np.uint8(255), label_values="1"))
    assert re.search(r"label_values is 1, and it has 0 \(9\d%\) and 255", message)


def test_options_fill_only_the_empty_cells_and_change_the_digest(row):
    manifest = row(label=IDS, ignore_values="1")
    volumes = [stored(manifest, label_values=v, ignore_values=[2]) for v in (2, "1+", 3)]
    assert_array_equal(volumes[0].label[...], SECOND)
    first, same, other = (volume.digest(with_label=True) for volume in volumes)
    assert first == same != other


@pytest.mark.parametrize("text", ["2", "0,4", "0 4", "1+", "1-3", "#ff0000", ">0", "[1, 2]", "-1"])
def test_an_option_keeps_its_meaning_through_a_config(text):
    value = load_config("otsu", {"data.label_values": text})["data"]["label_values"]
    assert Values.parse(str(value), "a") == Values.parse(text, "a")


def test_the_label_may_be_named_as_its_own_ignore_mask(row):
    volume = stored(row(label=IDS, ignore="label.tif", ignore_values="2"))
    assert_array_equal([volume.label[...], volume.read_ignore()], [FIRST, SECOND])


def test_somata_may_be_numbered(row):
    assert_array_equal(stored(row(label=CORNER, soma=IDS)).label[...], MASK | CORNER)


VOC = [(0, 0, 0), (128, 0, 0), (0, 128, 0)]
VIRIDIS = [(68, 1, 84), (253, 231, 37), (33, 145, 140)]


def save_indexed(folder, indices, palette, form):
    if form == "tif":
        colours = np.zeros((3, 256), np.uint16)
        colours[:, : len(palette)] = np.transpose(palette) * 257
        tifffile.imwrite(folder / "indexed.tif", indices, photometric="palette", colormap=colours)
        return "indexed.tif"
    (folder / "indexed").mkdir()
    for z, plane in enumerate(indices):
        (picture := PIL.Image.fromarray(plane)).putpalette(np.ravel(palette).tolist())
        picture.save(folder / f"indexed/{z}.{form}")
    return "indexed"


@pytest.mark.parametrize("form", ["png", "tif"])
def test_indexed_colours_of_one_brightness_are_told_apart(row, tmp_path, form):
    label = save_indexed(tmp_path, IDS, VOC, form)
    assert "1 = #800000" in messages(row(label=label))[0]
    for cell in "2", "#008000":
        assert_array_equal(stored(row(label=label, label_values=cell)).label[...], SECOND)


def test_a_preview_beside_indexed_slices_does_not_hide_their_indices(row, tmp_path):
    (folder := tmp_path / "slices").mkdir()
    for z, plane in enumerate(IDS):
        (tmp_path / save_indexed(tmp_path, plane, VOC, "tif")).rename(folder / f"{z}.tif")
    PIL.Image.fromarray(IDS.max(axis=0)).save(folder / "preview.png")
    assert_array_equal(stored(row(label=folder.name, label_values="2")).label[...], SECOND)


def test_a_damaged_slice_of_indexed_colours_is_named(row, tmp_path):
    label = save_indexed(tmp_path, IDS, VOC, "png")
    (tmp_path / label / "3.png").write_bytes(b"")
    (message,) = messages(row(label=label, label_values="2"))
    assert "3.png: is cut short, damaged" in message


@pytest.mark.parametrize(
    ("indices", "palette"),
    [
        (MASK, VIRIDIS),
        (MASK, [(255, 255, 255), (0, 0, 0)]),
        (MASK, [(0, 0, 0), (0, 0, 0)]),
        (~MASK, [(255, 255, 255), (0, 0, 0)]),
    ],
)
def test_a_mask_of_two_indices_needs_no_cell(row, tmp_path, indices, palette):
    label = save_indexed(tmp_path, indices.astype(np.uint8), palette, "png")
    assert_array_equal(stored(row(label=label)).label[...], MASK)


@pytest.mark.parametrize(
    ("palette", "cell", "expected"),
    [
        ([(0, 0, 0), (255, 0, 0), (255, 0, 0)], "", MASK),
        ([(0, 0, 0, 255), (0, 0, 9, 255), (0, 0, 9, 255)], "", MASK),
        ([(255, 255, 255, 0), (0, 0, 0, 255), (0, 0, 0, 255)], "", MASK),
        (VOC, "#008000", SECOND),
        (VOC, "1+", MASK),
        (VIRIDIS, "#FDE725 #21918c", MASK),
    ],
)
def test_a_colour_mask_is_read_by_its_colours(row, tmp_path, palette, cell, expected):
    tifffile.imwrite(tmp_path / "c.tif", np.array(palette, np.uint8)[IDS], photometric="rgb")
    assert_array_equal(stored(row(label="c.tif", label_values=cell)).label[...], expected)
    if palette == VIRIDIS:
        assert "set label_values to '#21918c #fde725'" in messages(row(label="c.tif"))[0]


def test_a_rows_axes_and_channel_hold_for_its_masks(row, tmp_path):
    def save(name, array):
        with h5py.File(tmp_path / name, "w") as file:
            file["data"] = array
        return name

    cube = np.s_[:, :12, :12]
    cells = {"image": save("a.h5", IMAGE[cube].T), "label": save("b.h5", MASK[cube].T)}
    assert_array_equal(stored(row(**cells)).label[...], MASK[cube].T)
    assert_array_equal(stored(row(**cells, axes="XYZ")).label[...], MASK[cube])
    cells = {"image": save("a.h5", np.stack([IMAGE * 0, IMAGE]).T), "axes": "XYZC", "channel": "1"}
    for label in MASK, save("b.h5", MASK.T), save("c.h5", np.stack([CORNER, MASK]).T):
        assert_array_equal(stored(row(**cells, label=label)).label[...], MASK)


AFFINE = np.array([[0.5, 0, 0, 7], [0, 0.5, 0, -3], [0, 0, 2, 11], [0, 0, 0, 1]])


@pytest.fixture
def nifti(row, tmp_path):
    def save(change):
        images = [nibabel.Nifti1Image(a.T.astype(np.uint16), AFFINE) for a in (IMAGE, MASK)]
        for name, image in zip("ab", [images[0], change(images[1])], strict=True):
            image.header.set_xyzt_units("micron")
            nibabel.save(image, tmp_path / f"{name}.nii")
        return row(image="a.nii", label="b.nii")

    return save


@pytest.mark.parametrize(
    "orientation",
    [[[0, 1], [1, -1], [2, 1]], [[1, -1], [0, 1], [2, -1]], [[2, 1], [0, -1], [1, 1]]],
)
def test_a_mask_in_another_orientation_is_turned_by_its_affine(nifti, orientation):
    manifest = nifti(lambda mask: mask.as_reoriented(np.array(orientation)))
    assert_array_equal(stored(manifest).label[...], MASK)
    assert_array_equal(read_manifest(manifest)[0].read_label_mask(SHAPE), MASK)
    (finding,) = check_dataset(manifest)
    assert (finding.level, "so it is turned" in finding.message) == ("warning", True)


@pytest.mark.parametrize(
    ("affine", "levels"),
    [
        (AFFINE + np.diag([1e-5, 0, 0, 0]), []),
        (np.eye(4), ["warning"]),
        (AFFINE + np.outer([2, 0, 0, 0], [0, 0, 0, 1]), ["error"]),
        (AFFINE * [2, 2, 1, 1], ["error"]),
        (AFFINE * [1, -1, 1, 1], ["error"]),
    ],
)
def test_a_mask_that_lies_elsewhere_is_refused_unless_its_affine_is_a_default(
    nifti, affine, levels
):
    findings = check_dataset(nifti(lambda mask: nibabel.Nifti1Image(mask.dataobj, affine)))
    assert [found.level for found in findings] == levels
    assert all("affine and that of a.nii differ" in found.message for found in findings)


@pytest.mark.parametrize(
    ("label", "remedy"),
    [
        (MASK[:, ::-1], "fits if you flip it in y and"),
        (MASK[:, :, ::-1], "fits if you flip it in x and"),
        (MASK[::-1], "fits if you flip it in z and"),
        (np.roll(MASK, (9, 20), (1, 2)), "check that it belongs to this image"),
    ],
)
def test_a_mask_off_the_signal_is_told_its_remedy(row, label, remedy):
    (message,) = messages(row(label=label))
    assert remedy in message


def test_a_mask_that_lies_wholly_on_zeros_is_off_the_signal(row):
    corner = FIRST & (np.indices(SHAPE)[1] < 10)
    (message,) = messages(row(image=IMAGE * corner, label=corner[:, ::-1]))
    assert "flip it in y and" in message


@pytest.mark.parametrize("slices", [[2, 5, 8], [5], [4, 5, 6], [2, 3, 8, 9], [*range(0, 12, 2)]])
def test_labels_in_a_few_slices_are_noticed_and_the_advice_works(row, slices):
    others = ~np.isin(range(12), slices)[:, None, None] & np.ones(SHAPE, bool)
    (found,) = check_dataset(row(label=MASK & ~others))
    message = found.message
    assert found.level == "error"
    assert "set ignore_values to empty-slices" in message
    assert "the column ignore" in message
    assert "labelled in only" in messages(row(label=MASK & ~others, ignore=CORNER))[0]
    for cells in {"ignore_values": "empty-slices"}, {"ignore": others}:
        manifest = row(label=MASK & ~others, **cells)
        assert messages(manifest) == []
        assert_array_equal(stored(manifest).read_ignore(), others)
        assert stored(manifest).is_sparse


def test_a_mask_on_dark_neurites_is_sound_unless_they_are_left_dark(row):
    assert messages(row(image=999 - IMAGE, label=MASK)) == []
    assert messages(row(image=999 - IMAGE, label=MASK, invert="true")) == []
    found = check_dataset(row(image=999 - IMAGE, label=MASK, invert="false"))
    assert {one.level for one in found} == {"warning"}


def test_one_labelled_slice_of_a_deep_stack_is_noticed(row):
    depth = (0, 80), (0, 0), (0, 0)
    label = np.pad(MASK & (np.arange(12) == 5)[:, None, None], depth)
    (message,) = messages(row(image=np.pad(IMAGE, depth, constant_values=100), label=label))
    assert "labelled in only 1 of 92" in message


@pytest.mark.parametrize(
    ("label", "advice"), [(MASK.T, "order"), (MASK[5], "project"), (MASK[1:], "cropped")]
)
def test_a_mask_of_another_shape_is_told_its_remedy(row, label, advice):
    assert advice in messages(row(label=label))[0]


def test_flat_neurites_and_thick_somata_are_no_fault(row):
    flat = tube((2, 5, 5), (2, 9, 60)) | tube((9, 30, 5), (9, 40, 60))
    soma = np.linalg.norm(np.indices(SHAPE).T - (6, 20, 22), axis=-1).T < 17
    for mask in flat, flat & np.isin(range(12), (2, 9))[:, None, None], soma:
        image = IMAGE - 200 * MASK + 200 * (mask if mask is soma else flat)
        assert messages(row(image=image.astype(np.uint16), label=mask)) == []


def test_two_masks_of_one_image_are_warned_of_if_they_mark_different_neurites(tmp_path):
    for name, voxels in {"a": IMAGE, "b": MASK, "c": np.roll(MASK, 1, 2), "d": SECOND}.items():
        io.write_image(tmp_path / f"{name}.tif", io.Image(voxels))
    (path := tmp_path / "m.csv").write_text("id,image,label\nb,a.tif,b.tif\nc,a.tif,c.tif")
    assert messages(path) == []
    path.write_text("id,image,label\nb,a.tif,b.tif\nd,a.tif,d.tif")
    assert "counts the other's neurites as background" in messages(path)[0]
