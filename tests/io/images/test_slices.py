from functools import cache

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image
from neurolight.io.images.slices import SeparateImages
from neurolight.morphology import rasterise
from neurolight.simulation.phantoms import make_phantom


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


@pytest.mark.parametrize("axes", [None, "ZYX"])
@pytest.mark.parametrize(
    ("stems", "gap"),
    [
        ("1 2 10", "2.tif and 10.tif"),
        ("z000 z005 z015 z020", "z005.tif and z015.tif"),
        ("z0.33 z0.67 z1.33", "z0.67.tif and z1.33.tif"),
        ("z1_c1 z1_c2 z2_c1 z2_c2 z4_c1 z4_c2", "z2_c1.tif and z4_c1.tif"),
    ],
)
def test_missing_slices_are_refused(tmp_path, stems, gap, axes):
    write_slices(tmp_path, [f"{stem}.tif" for stem in stems.split()])
    with pytest.raises(InputError, match=f"missing between {gap}"):
        read_image(tmp_path, axes=axes)


@pytest.mark.parametrize(("step", "z"), [(1, 2), (2, 2), (5, None)])
def test_a_slices_own_z_step_counts_only_if_no_slices_seem_skipped(tmp_path, step, z):
    options = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um", "spacing": 2}}
    for number in range(3):
        tifffile.imwrite(tmp_path / f"{number * step}.tif", np.zeros((5, 6), np.uint8), **options)
    assert read_image(tmp_path).known_sizes == (z, 0.5, 0.5)


def write_planes(folder, planes, pattern="img{}.tif"):
    for number, plane in enumerate(planes, 1):
        tifffile.imwrite(folder / pattern.format(number), plane)


@cache
def fields():
    return np.stack([make_phantom((160, 160), seed=seed).image for seed in range(5)])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_unrelated_fields_are_no_stack_unless_the_user_insists(tmp_path, count):
    write_planes(tmp_path, fields()[:count])
    with pytest.raises(SeparateImages, match=r"unrelated fields.*--out DIR.*ZYX as --axes"):
        read_image(tmp_path)
    assert_array_equal(read_image(tmp_path, axes="ZYX").voxels, fields()[:count])


def test_shared_lighting_and_a_scale_bar_make_no_stack(tmp_path):
    y, x = np.mgrid[-1:1:160j, -1:1:160j]
    planes = fields() + 100 * np.exp(-(y**2) - x**2)
    planes[:, -12:-8, -60:-10] = 1000
    write_planes(tmp_path, planes.astype(np.uint16))
    with pytest.raises(SeparateImages):
        read_image(tmp_path)


def test_unrelated_fields_are_found_among_channels_and_despite_gaps(tmp_path):
    for channel in range(2):
        write_planes(tmp_path, fields(), f"cell{{}}_ch{channel}.tif")
    with pytest.raises(SeparateImages):
        read_image(tmp_path, channel=1)
    for file in tmp_path.glob("cell3*"):
        file.unlink()
    with pytest.raises(SeparateImages):
        read_image(tmp_path, channel=1)


def test_names_without_a_common_number_are_no_stack_unless_the_user_insists(tmp_path):
    write_slices(tmp_path, ["cell_a.tif", "cell_b.tif"])
    with pytest.raises(SeparateImages, match="--out DIR"):
        read_image(tmp_path)
    assert read_image(tmp_path, axes="ZYX").voxels[:, 0, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("word", "things"), [("t", "time points"), ("ch", "channels"), ("well", "positions")]
)
def test_names_that_count_something_else_are_no_stack_unless_the_user_insists(
    tmp_path, word, things
):
    write_slices(tmp_path, [f"fly_{word}{number}.tif" for number in range(3)])
    with pytest.raises(InputError, match=f"holds 3 {things}"):
        read_image(tmp_path)
    assert read_image(tmp_path, axes="ZYX").voxels[:, 0, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("kind", ["image", "mask", "dim", "noise", "one neurite", "two slices"])
def test_the_slices_of_any_stack_are_one(tmp_path, kind):
    phantom, rng = make_phantom((12, 64, 64), seed=1), np.random.default_rng(0)
    stack = {
        "image": phantom.image,
        "mask": rasterise(phantom.tree, phantom.image.shape) * np.uint8(255),
        "dim": rng.poisson(phantom.image / 30).astype(np.uint8),
        "noise": rng.poisson(5, phantom.image.shape).astype(np.uint8),
        "one neurite": np.pad(np.full((1, 2, 40), 200, np.uint8), [(5, 6), (30, 32), (12, 12)]),
        "two slices": phantom.image[5:7],
    }[kind]
    write_planes(tmp_path, stack)
    assert_array_equal(read_image(tmp_path).voxels, stack)


@pytest.mark.parametrize("folder", ["map2", "deepneurite/images", "deepneurite/labels"])
def test_real_fields_are_no_stack(real_data, folder):
    with pytest.raises(SeparateImages):
        read_image(real_data / folder)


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
        "z0 z2 z5 z7 z10",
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
