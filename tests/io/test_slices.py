import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image


def write_slices(folder, names, shape=(5, 6)):
    for value, name in enumerate(names):
        tifffile.imwrite(folder / name, np.full(shape, value, np.uint8))


@pytest.mark.parametrize("pattern", ["{}.tif", "fly2_z{:03}_c1.TIFF", "z{0}_t{0}7.tif"])
def test_slices_are_stacked_by_number_and_other_files_skipped(tmp_path, pattern, caplog):
    write_slices(tmp_path, [pattern.format(z) for z in range(12)])
    for name in ("._1.tif", "Thumbs.db", "notes.txt"):
        (tmp_path / name).write_text("no image")
    assert read_image(tmp_path).voxels[:, 0, 0].tolist() == list(range(12))
    assert not caplog.text


def test_a_gap_in_the_numbers_is_reported(tmp_path, caplog):
    write_slices(tmp_path, ["1.tif", "2.tif", "10.tif"])
    assert read_image(tmp_path).voxels[:, 0, 0].tolist() == [0, 1, 2]
    assert "missing between 2.tif and 10.tif" in caplog.text


def test_a_channel_is_taken_from_each_slice(tmp_path):
    colours = np.arange(2 * 5 * 6 * 3, dtype=np.uint8).reshape(2, 5, 6, 3)
    for z, plane in enumerate(colours):
        tifffile.imwrite(tmp_path / f"{z}.tif", plane)
    assert_array_equal(read_image(tmp_path, channel=1).voxels, colours[..., 1])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "without slices"),
        (["1.tif", "2.tif", "MAX_1.tif"], "MAX_1.tif is not named like"),
        (["z1_c1.tif", "z1_c2.tif", "z2_c1.tif", "z2_c2.tif"], "each channel"),
        (["1.tif", "01.tif"], "do not differ"),
    ],
)
def test_a_folder_that_is_not_one_stack_is_refused(tmp_path, names, message):
    write_slices(tmp_path, names)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path)


@pytest.mark.parametrize("odd", [np.zeros((1, 6), np.uint8), np.zeros((5, 6), np.uint16)])
def test_a_slice_of_another_shape_or_type_is_named(tmp_path, odd):
    write_slices(tmp_path, ["1.tif", "2.tif"])
    tifffile.imwrite(tmp_path / "3.tif", odd)
    with pytest.raises(InputError, match=rf"3\.tif is {odd.dtype}"):
        read_image(tmp_path)


def test_a_folder_of_stacks_is_refused(tmp_path):
    write_slices(tmp_path, ["1.tif", "2.tif"], shape=(2, 5, 6))
    with pytest.raises(InputError, match="is a stack"):
        read_image(tmp_path)


def test_real_slices_equal_their_stack(real_data):
    image = read_image(real_data / "formats/OP_1-slices")
    assert np.array_equal(image.voxels, tifffile.imread(real_data / "diadem-op/images/OP_1.tif"))
    assert image.spacing[1:] == pytest.approx((0.32965, 0.32965), abs=1e-5)
