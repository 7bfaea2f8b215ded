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
        (["z1_c1.tif", "z1_c2.tif", "z2_c1.tif"], "z2_c1.tif, but not that slice for c 2"),
        (["z1_s1.tif", "z1_s2.tif", "z2_s1.tif", "z2_s2.tif"], "each channel"),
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


@pytest.mark.parametrize(
    "stems",
    [
        "z-4 z-2 z0 z2",
        "z_-3 z_-2 z_-1",
        "z-1.5 z-0.5 z+0.5 z+1.5",
        "z0.0 z0.5 z1.0 z1.5",
        "z0 z0.25 z0.5 z0.75 z1",
        "0.25um 0.5um 0.75um 1.0um",
        "s1.8 s1.9 s1.10 s1.11",
        "z-1 z-2 z-3",
        "z-000 z-005 z-010",
        "img-5 img-10 img-15",
        "ms850_z0 ms100_z1 ms700_z2",
        "850_0 100_1 700_2",
        "12-59-58_Slice1 12-59-59_Slice2 13-00-00_Slice3",
        "2024.01.05_1 2024.01.05_2 2024.01.05_3",
    ],
)
def test_slices_are_ordered_by_the_number_that_means_z(tmp_path, stems, caplog):
    write_slices(tmp_path, names := [f"{stem}.tif" for stem in stems.split()])
    assert read_image(tmp_path).voxels[:, 0, 0].tolist() == list(range(len(names)))
    assert not caplog.text


def test_a_hyphen_that_is_taken_for_a_minus_is_reported(tmp_path, caplog):
    write_slices(tmp_path, ["z-12.tif", "z-10.tif", "z-8.tif"])
    assert read_image(tmp_path).voxels[:, 0, 0].tolist() == [0, 1, 2]
    assert "taken for a minus" in caplog.text


@pytest.mark.parametrize(
    ("stems", "message"),
    [
        ("a1_b3 a2_b2 a3_b1", "different orders"),
        ("1.1 1.2 2.1 2.2", "do not differ"),
        ("z0_ch0 z0_ch1", "holds 2 channels"),
        ("z0_t0 z0_t1", "holds 2 time points"),
        ("z0_tile0 z0_tile1", "holds 2 positions"),
    ],
)
def test_names_that_give_no_one_order_in_z_are_refused(tmp_path, stems, message):
    write_slices(tmp_path, [f"{stem}.tif" for stem in stems.split()])
    with pytest.raises(InputError, match=message):
        read_image(tmp_path)


@pytest.mark.parametrize(
    "pattern",
    [
        "Series1_t{t}_z{z:02}_ch{c:02}",
        "C{c}-fly_T{t}_{z}",
        "img_channel{c:03}_position000_time{t:09}_z{z:03}",
        "fly_z{z}c{c}t{t}",
    ],
)
def test_names_may_count_channels_and_time_points_too(tmp_path, pattern, caplog):
    places = np.ndindex(2, 3, 11)
    write_slices(tmp_path, [pattern.format(t=t, c=c + 1, z=z) + ".tif" for t, c, z in places])
    assert read_image(tmp_path / "t1", channel=2).voxels[:, 0, 0].tolist() == [*range(55, 66)]
    assert not caplog.text
    with pytest.raises(InputError, match="holds 3 channels"):
        read_image(tmp_path / "t0")


def test_an_absent_folder_is_not_taken_for_a_time_point(tmp_path):
    write_slices(tmp_path, ["1.tif", "2.tif"])
    with pytest.raises(InputError, match="no such file or folder"):
        read_image(tmp_path / "t0")


def test_a_colon_after_a_file_is_told_the_path_that_works(tmp_path):
    write_slices(tmp_path, ["a.tif"])
    with pytest.raises(InputError, match=r"in a file as .*a\.tif/pages$"):
        read_image(tmp_path / "a.tif:/pages")
