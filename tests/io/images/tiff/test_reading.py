import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, read_image, read_mask, read_tracing, write_image

STACK = np.random.default_rng(0).integers(0, 256, (5, 6, 7), dtype=np.uint8)
PLANE = STACK[0]
TWO_CHANNELS = np.stack([STACK, 255 - STACK], axis=1)
RAMP = np.arange(256, dtype=np.uint16) * 257
ZYX = {"axes": "ZYX"}

FLAVOURS = {
    "shaped": {},
    "plain": {"metadata": None},
    "imagej": {"imagej": True, "metadata": ZYX},
    "imagej with one page": {"imagej": True, "truncate": True, "metadata": ZYX},
    "ome": {"ome": True, "metadata": ZYX},
    "bigtiff": {"bigtiff": True},
    "big-endian": {"byteorder": ">"},
    "lzw": {"compression": "lzw", "predictor": True, "metadata": None},
    "packbits": {"compression": "packbits"},
    "imagej deflate": {"compression": "zlib", "imagej": True, "metadata": ZYX},
    "tiled zstd": {"compression": "zstd", "tile": (16, 16)},
}


@pytest.fixture
def saved(tmp_path):
    def save(array, **options):
        tifffile.imwrite(tmp_path / "a.tif", array, **options)
        return tmp_path / "a.tif"

    return save


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_every_flavour_gives_the_same_native_voxels_and_no_spacing(saved, flavour):
    image = read_image(saved(STACK * np.uint16(16), **FLAVOURS[flavour]))
    assert_array_equal(image.voxels, STACK * np.uint16(16), strict=True)
    assert image.spacing is None


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_file_cut_anywhere_is_refused_or_still_read_whole(saved, flavour, caplog):
    path = saved(STACK, **FLAVOURS[flavour])
    whole = path.read_bytes()
    refused = 0
    for length in range(0, len(whole), 13):
        path.write_bytes(whole[:length])
        try:
            assert_array_equal(read_image(path).voxels, STACK, err_msg=f"cut at {length}")
        except InputError:
            refused += 1
    assert refused > len(whole) / 13 / 2
    assert not caplog.text


def test_channels_do_not_become_slices_when_the_description_is_cut_off(saved):
    path = saved(TWO_CHANNELS, ome=True, metadata={"axes": "ZCYX"})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_image(path)


def test_planes_that_an_ome_header_lists_but_the_file_lacks_are_not_read_as_black(saved):
    path = saved(STACK, ome=True, metadata=ZYX)
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeZ="5"', 'SizeZ="8"'))
    with pytest.raises(InputError, match="lacks planes"):
        read_image(path)


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        ({"imagej": True, "metadata": ZYX | {"unit": "micron", "spacing": 2}}, (2, 0.5, 0.25)),
        ({"imagej": True, "metadata": ZYX | {"unit": "\\u00B5m"}}, (1, 0.5, 0.25)),
        ({"imagej": True, "metadata": ZYX | {"unit": "nm", "spacing": 50}}, (0.05, 5e-4, 2.5e-4)),
        (
            {"imagej": True, "metadata": ZYX | {"unit": "um", "zunit": "nm", "spacing": 300}},
            (0.3, 0.5, 0.25),
        ),
        ({"imagej": True, "metadata": ZYX | {"unit": "pixel", "spacing": 2}}, None),
        ({"imagej": True, "metadata": ZYX | {"unit": "inch"}, "resolution": (72, 72)}, None),
        ({"resolutionunit": "none"}, None),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None),
        ({"resolution": (118.11, 118.11), "resolutionunit": "centimeter"}, None),
        ({"resolution": (40_000, 20_000), "resolutionunit": "centimeter"}, (1, 0.5, 0.25)),
        ({"ome": True, "metadata": ZYX}, None),
        (
            {
                "ome": True,
                "metadata": ZYX
                | {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm"}
                | {"PhysicalSizeY": 0.5, "PhysicalSizeZ": 3},
            },
            (3, 0.5, 0.25),
        ),
    ],
)
def test_spacing_is_in_micrometres_and_only_from_a_calibration(saved, options, spacing):
    assert read_image(saved(STACK, **{"resolution": (4, 2)} | options)).spacing == spacing


def test_a_missing_slice_spacing_is_reported_until_it_is_given(saved, caplog):
    path = saved(STACK, resolution=(20_000, 20_000), resolutionunit="centimeter")
    assert read_image(path, spacing=(3, None, None)).spacing == (3, 0.5, 0.5)
    assert not caplog.text
    read_image(path)
    assert "spacing_z" in caplog.text


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_one_of_several_channels_must_be_chosen(saved, flavour):
    path = saved(TWO_CHANNELS, **{flavour: True}, metadata={"axes": "ZCYX"})
    assert_array_equal(read_image(path, channel=1).voxels, 255 - STACK)
    with pytest.raises(InputError, match="holds 2 channels; choose one of 0 to 1 with --channel"):
        read_image(path)
    for channel in (-1, 2):
        with pytest.raises(InputError, match=f"no channel {channel}"):
            read_image(path, channel=channel)


def test_a_single_channel_is_channel_0(saved):
    assert_array_equal(read_image(saved(STACK), channel=0).voxels, STACK)
    with pytest.raises(InputError, match="has a single channel"):
        read_image(saved(STACK), channel=1)


@pytest.mark.parametrize("depth", [3, 4])
def test_three_or_four_grey_pages_are_slices(saved, depth):
    path = saved(STACK[:depth], photometric="minisblack", metadata=None)
    assert_array_equal(read_image(path).voxels, STACK[:depth])


def test_three_planes_stored_as_colours_need_the_users_word(saved):
    path = saved(STACK[:3], photometric="rgb", planarconfig="separate")
    with pytest.raises(InputError, match=r"--channel.*slices, give ZYX as --axes"):
        read_image(path)
    assert_array_equal(read_image(path, axes="zyx").voxels, STACK[:3])
    assert_array_equal(read_image(path, channel=2).voxels, STACK[2])


def test_a_masks_expected_shape_tells_its_slices_from_colours(saved):
    path = saved(STACK[:3] // 128, photometric="rgb", planarconfig="separate")
    assert_array_equal(read_mask(path, shape=(3, 6, 7)), STACK[:3] >= 128)


def test_colours_are_channels(saved):
    path = saved(np.moveaxis(STACK[:3], 0, -1), photometric="rgb")
    assert_array_equal(read_image(path, channel=1).voxels, STACK[1])
    with pytest.raises(InputError, match="holds 3 channels"):
        read_image(path)


@pytest.mark.parametrize("alpha", [[], [np.full_like(STACK, 255)]])
def test_grey_saved_as_rgb_is_grey(saved, alpha):
    path = saved(np.stack([STACK] * 3 + alpha, axis=-1), photometric="rgb")
    assert_array_equal(read_image(path).voxels, STACK)


def test_time_is_not_depth_unless_the_user_says_so(saved):
    path = saved(STACK, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(InputError, match=r"5 time points.*give ZYX as --axes"):
        read_image(path)
    assert_array_equal(read_image(path, axes="ZYX").voxels, STACK)


def test_two_unnamed_axes_need_the_users_word(saved):
    path = saved(TWO_CHANNELS)
    with pytest.raises(InputError, match="--axes"):
        read_image(path, channel=0)
    assert_array_equal(read_image(path, axes="ZCYX", channel=0).voxels, STACK)


@pytest.mark.parametrize(("axes", "cause"), [("ZZX", "not valid"), ("YX", "do not fit")])
def test_axes_that_cannot_be_right_are_refused(saved, axes, cause):
    with pytest.raises(InputError, match=cause):
        read_image(saved(STACK), axes=axes)


def test_named_axes_in_another_order_are_transposed(saved):
    assert_array_equal(read_image(saved(STACK.T, metadata={"axes": "XYZ"})).voxels, STACK)


def test_slices_appended_one_by_one_are_a_stack(saved):
    paths = [saved(plane, append=True) for plane in STACK]
    assert_array_equal(read_image(paths[0]).voxels, STACK)


def test_a_thumbnail_is_skipped_but_a_second_image_is_not(saved):
    saved(STACK)
    path = saved(PLANE[:3, :2], append=True, subfiletype=1)
    assert_array_equal(read_image(path).voxels, STACK)
    with pytest.raises(InputError, match=r"several images \(0, 1\)"):
        read_image(saved(STACK[:, :5], append=True))


def test_white_is_zero_is_inverted(saved):
    assert_array_equal(read_image(saved(255 - STACK, photometric="miniswhite")).voxels, STACK)


def test_imagejs_inverting_lookup_table_leaves_the_values(saved):
    path = saved(PLANE, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None)
    assert_array_equal(read_image(path).voxels, PLANE)


def test_one_bit_masks_keep_their_foreground(saved):
    mask = STACK > 200
    assert_array_equal(read_mask(saved(mask)), mask)
    path = saved(~mask, photometric="miniswhite", software="scanner", metadata=None)
    assert_array_equal(read_mask(path), mask)


def test_indexed_colours_become_their_brightness(saved):
    order = np.random.default_rng(1).permutation(256)
    indices = np.argsort(order).astype(np.uint8)[PLANE]
    assert_array_equal(read_image(saved(indices, colormap=[RAMP[order]] * 3)).voxels, PLANE)
    assert_array_equal(read_image(saved(255 - PLANE, colormap=[RAMP[::-1]] * 3)).voxels, PLANE)


def test_a_lookup_table_that_only_tints_leaves_the_values(saved):
    path = saved(PLANE, colormap=[RAMP * 0, RAMP, RAMP[::-1]])
    assert_array_equal(read_image(path).voxels, PLANE)


def test_we_write_axes_and_spacing_as_imagej_reads_them(tmp_path):
    write_image(tmp_path / "a.tif", Image(STACK[:3], (2.0, 0.5, 0.25)))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.series[0].axes == "ZYX"
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (2, "um")
        assert tiff.pages.first.resolution == (4, 2)


def test_real_calibrations_are_found_and_72_dpi_is_none(real_data):
    spines = read_image(real_data / "formats/SpotSpine_ImageStack_Test.tif")
    assert spines.spacing == pytest.approx((0.21, 0.06, 0.06))
    assert read_image(real_data / "formats/test.small.tif").spacing is None


def test_a_real_palette_image_is_smoother_than_its_indices(real_data):
    def likeness_of_neighbours(plane):
        return np.corrcoef(plane[1:].ravel(), plane[:-1].ravel())[0, 1]

    path = real_data / "formats/neurites.tif"
    indices = tifffile.imread(path)
    assert likeness_of_neighbours(read_image(path).voxels) > 2 * likeness_of_neighbours(indices)


def test_a_real_tracing_lies_on_its_images_signal(real_data):
    voxels = read_image(real_data / "diadem-op/images/OP_1.tif").voxels
    points = read_tracing(real_data / "diadem-op/labels/OP_1.swc").points
    assert voxels[tuple(points.round().astype(int).T)].mean() > 100 * voxels.mean()


def test_each_page_is_read_through_its_own_palette(tmp_path):
    pictures = [
        PIL.Image.fromarray(np.eye(6, dtype=np.uint8) * n).quantize() for n in (20, 90, 200)
    ]
    pictures[0].save(tmp_path / "a.tif", save_all=True, append_images=pictures[1:])
    assert read_image(tmp_path / "a.tif").voxels.max(axis=(1, 2)).tolist() == [20, 90, 200]


def test_pages_beyond_those_that_the_header_lists_are_not_dropped(tmp_path):
    tifffile.imwrite(tmp_path / "one.ome.tif", np.eye(6, dtype=np.uint8))
    with PIL.Image.open(tmp_path / "one.ome.tif") as picture:
        header = picture.tag_v2[270]
        copies = [picture.copy() for _ in range(3)]
    copies[0].save(tmp_path / "a.tif", save_all=True, append_images=copies[1:], description=header)
    assert read_image(tmp_path / "a.tif").voxels.shape == (3, 6, 6)
