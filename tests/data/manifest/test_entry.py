import numpy as np
import pytest
from numpy.testing import assert_array_equal

from neurolight.data import Entry, read_manifest
from neurolight.errors import InputError
from neurolight.io import Image, write_image

SHAPE = (5, 20, 30)
MASK = np.random.default_rng(0).random(SHAPE) > 0.5


@pytest.fixture
def entry(tmp_path):
    write_image(tmp_path / "plain.tif", Image(MASK))
    write_image(tmp_path / "calibrated.tif", Image(MASK, (2.0, 0.5, 0.25)))
    write_image(tmp_path / "flat.tif", Image(MASK[0]))
    (tmp_path / "a.swc").write_text("1 1 6 4 2 1 -1\n2 3 7 5 3 0.5 1\n")

    def row(image="plain.tif", **cells):
        lines = [["image", *cells], [image, *map(str, cells.values())]]
        (tmp_path / "m.csv").write_text("\n".join(map(",".join, lines)))
        return read_manifest(tmp_path / "m.csv")[0]

    return row


@pytest.mark.parametrize(
    ("image", "cells", "spacing"),
    [
        ("plain.tif", {}, (1, 1, 1)),
        ("plain.tif", {"spacing_z": 3}, (3, 1, 1)),
        ("calibrated.tif", {}, (2, 0.5, 0.25)),
        ("calibrated.tif", {"spacing_z": 3}, (3, 0.5, 0.25)),
        ("calibrated.tif", {"spacing_y": 4, "spacing_x": 5}, (2, 4, 5)),
        ("flat.tif", {"spacing_z": 3, "spacing_y": 4, "spacing_x": 5}, (4, 5)),
    ],
)
def test_spacing_is_the_manifests_else_the_files_else_1(entry, image, cells, spacing):
    assert entry(image, **cells).read_image().spacing == spacing


def test_the_axes_and_channel_columns_reach_the_reader(entry):
    assert_array_equal(entry(axes="CYX", channel=2).read_image().voxels, MASK[2] * 255)


def test_micrometres_become_voxels_before_y_is_flipped(entry):
    tree = entry(label="a.swc", label_units="um", flip_y="yes").read_tracing(SHAPE, (2, 0.5, 0.25))
    assert tree.points.tolist() == [[1, 19 - 8, 24], [1.5, 19 - 10, 28]]
    assert tree.radii.tolist() == [4, 2]


def test_a_tracing_is_flattened_for_a_2d_image(entry):
    tree = entry("flat.tif", label="a.swc").read_tracing(SHAPE[1:], (1, 1))
    assert tree.points.tolist() == [[0, 4, 6], [0, 5, 7]]


def test_a_tracing_mostly_outside_its_image_points_to_units_and_flip(entry):
    with pytest.raises(InputError, match=r"line 2: .*100% .*x 60 to 70 of 30.*label_units.*flip_y"):
        entry(label="a.swc", label_units="um").read_tracing(SHAPE, (0.1, 0.1, 0.1))


def test_a_tracing_may_leave_its_image_in_part(entry):
    assert len(entry(label="a.swc").read_tracing((2, 20, 30), (1, 1, 1))) == 2


def test_a_missing_label_is_an_error_only_when_it_is_read(entry):
    row = entry(label="gone.swc")
    assert row.read_image().voxels.shape == SHAPE
    with pytest.raises(InputError, match=r"m\.csv, line 2: .*gone\.swc"):
        row.read_tracing(SHAPE, (1, 1, 1))
    with pytest.raises(InputError, match="line 2: plain has no label"):
        entry().read_label_mask(SHAPE)


def test_masks_are_read_and_must_have_the_images_shape(entry):
    row = entry(label="plain.tif", ignore="calibrated.tif")
    for read in (row.read_label_mask, row.read_ignore):
        assert_array_equal(read(SHAPE), MASK, strict=True)
        with pytest.raises(InputError, match=r"line 2: .*\(5, 20, 30\) but .* \(5, 30, 20\)"):
            read((5, 30, 20))


def test_without_a_mask_nothing_is_ignored(entry):
    assert entry().read_ignore(SHAPE) is None


@pytest.mark.parametrize(
    ("image", "label", "cells"),
    [
        ("test.small.tif", "test.small.swc", {"flip_y": True}),
        ("OP_1-slices", "OP_1-gs.swc", {"label_units": "um"}),
    ],
)
def test_flip_and_units_put_real_tracings_on_the_signal(real_data, image, label, cells):
    def brightness(**cells):
        folder = real_data / "formats"
        row = Entry("a", folder / image, "train", folder / label, **cells)
        stack = row.read_image()
        points = row.read_tracing(stack.voxels.shape, stack.spacing).points
        return stack.voxels[tuple(points.round().astype(int).T)].mean()

    assert brightness(**cells) > 5 * brightness(units_are_given=True)
