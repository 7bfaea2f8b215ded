import subprocess
import sys

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, open_image, read_image, read_mask, write_image
from neurolight.io.formats import check_image_suffix

MASK = np.random.default_rng(0).random((5, 6, 7)) > 0.7
SUFFIXES = [".tif", ".ome.tif", ".h5", ".zarr", ".nii", ".nii.gz", ".nrrd"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(
    shape=array_shapes(min_dims=2, max_dims=3, max_side=5).filter(lambda s: s[:-2] != (1,)),
    dtype=st.sampled_from(["u1", "u2", "i2", "u4", "f4", "f8"]),
    spacing=st.none() | st.tuples(*[st.integers(1, 500_000).map(lambda n: n / 10_000)] * 3),
)
def test_voxels_and_spacing_round_trip(tmp_path_factory, suffix, shape, dtype, spacing):
    voxels = np.random.default_rng(0).uniform(0, 255, shape).astype(dtype)
    spacing = spacing and spacing[: len(shape)]
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    write_image(path, Image(voxels, spacing), overwrite=True)
    image = read_image(path)
    assert_array_equal(image.voxels, voxels, strict=True)
    assert image.spacing == spacing


@pytest.mark.parametrize(("suffix", "most_axes"), [(".png", 2), (".v3draw", 3)])
@given(data=st.data(), dtype=st.sampled_from(["u1", "u2"]))
def test_formats_without_spacing_round_trip(tmp_path_factory, suffix, most_axes, data, dtype):
    shape = data.draw(array_shapes(min_dims=2, max_dims=most_axes, min_side=2, max_side=6))
    voxels = np.random.default_rng(0).integers(0, 2**16, shape).astype(dtype)
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    write_image(path, Image(voxels), overwrite=True)
    assert_array_equal(read_image(path).voxels, voxels, strict=True)


def test_what_a_format_cannot_hold_is_refused_and_leaves_nothing(tmp_path):
    for name in "a.png", "a.v3draw":
        with pytest.raises(InputError, match=r"not float64 .*write a \.tif"):
            write_image(tmp_path / name, Image(np.zeros((4, 5))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".v3draw"])
def test_an_opened_image_gives_any_region_and_any_points(tmp_path, suffix):
    voxels = np.random.default_rng(0).integers(0, 4096, (7, 9, 11)).astype(np.uint16)
    write_image(tmp_path / f"a{suffix}", Image(voxels))
    points = tuple(np.random.default_rng(1).integers(7, size=(3, 5, 4)))
    with open_image(tmp_path / f"a{suffix}") as image:
        for key in np.s_[2:5, 1:, :-3], np.s_[6:], np.s_[::-2, -3, 1::4], 3, np.s_[4:2], points:
            assert_array_equal(image.voxels[key], voxels[key], strict=True)


@pytest.mark.parametrize("suffix", [".tif", ".png", ".nii", ".nii.gz", ".v3draw"])
@given(
    damage=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=3),
    cut=st.integers(0, 60),
)
def test_damaged_bytes_give_an_image_or_our_own_error(tmp_path_factory, suffix, damage, cut):
    path = tmp_path_factory.getbasetemp() / f"damaged{suffix}"
    write_image(path, Image(MASK[0] if suffix == ".png" else MASK), overwrite=True)
    content = bytearray(path.read_bytes())
    for place, value in damage:
        content[place % len(content)] = value
    path.write_bytes(content[: len(content) - cut])
    try:
        image = read_image(path)
    except InputError as error:
        message = str(error)
    else:
        message = f"{path}: has {image.voxels.ndim} axes"
    assert message.startswith(f"{path}: ")


@pytest.mark.parametrize(
    ("shape", "message"), [((2**20,) * 3, "over the limit"), ((2**14,) * 3, "this machine has")]
)
def test_a_header_is_checked_before_its_array_is_made(tmp_path, shape, message):
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="f4", chunks=(64,) * 3)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a.zarr")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_mask_is_written_as_0_and_255_and_not_overwritten(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_image(path, Image(MASK))
    with pytest.raises(InputError, match="already exists"):
        write_image(path, Image(~MASK))
    assert_array_equal(read_image(path).voxels, MASK * 255)


def test_a_stack_of_one_slice_is_2d(tmp_path):
    write_image(tmp_path / "a.h5", Image(MASK[:1], (2.0, 0.5, 0.25)))
    image = read_image(tmp_path / "a.h5")
    assert (image.voxels.shape, image.spacing) == ((6, 7), (0.5, 0.25))


@pytest.mark.parametrize("on", [True, np.uint8(1), np.uint8(255), np.uint16(65535), np.float32(1)])
@pytest.mark.parametrize("mask", [MASK, MASK & False, MASK | True])
def test_any_one_value_marks_a_masks_foreground(tmp_path, mask, on):
    tifffile.imwrite(tmp_path / "a.tif", mask * on)
    assert_array_equal(read_mask(tmp_path / "a.tif"), mask, strict=True)


def test_a_mask_of_1_and_2_is_not_taken_for_all_foreground(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", MASK + np.uint8(1))
    with pytest.raises(InputError, match=r"not a mask.*from 1 to 2"):
        read_mask(tmp_path / "a.tif")


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_non_finite_voxel_is_located(tmp_path, value):
    voxels = MASK.astype(np.float32)
    voxels[1, 2, 3] = value
    tifffile.imwrite(tmp_path / "a.tif", voxels)
    with pytest.raises(InputError, match=r"in 1 of its voxels, first at \(1, 2, 3\)"):
        read_image(tmp_path / "a.tif")


def test_complex_values_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", MASK * 1j)
    with pytest.raises(InputError, match="not intensities"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.tif", "no such file"), ("a.txt", r"use one of \.tif"), ("a.tif", "not what its name")],
)
def test_a_file_that_is_no_image_is_named_with_the_cause(tmp_path, name, message):
    for existing in ("a.txt", "a.tif"):
        (tmp_path / existing).write_text("some text")
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_image(tmp_path / name)


def test_a_format_that_is_only_read_is_refused_for_writing():
    with pytest.raises(InputError, match=r"end it in one of \.tif"):
        check_image_suffix("a.v3dpbd")


def test_tiff_and_the_manifest_need_no_heavy_library(tmp_path):
    write_image(tmp_path / "a.tif", Image(MASK))
    (tmp_path / "m.csv").write_text("image,invert\na.tif,no\n")
    script = (
        "import sys; from neurolight.data.manifest.reading import read_manifest;"
        "read_manifest('m.csv')[0].read_image();"
        "print({'h5py', 'zarr', 'numba', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"set()"


def test_a_given_spacing_is_checked_and_none_keeps_that_of_the_file(tmp_path):
    write_image(path := tmp_path / "a.tif", Image(np.zeros((5, 6, 7), np.uint8), (2, 0.5, 0.5)))
    assert read_image(path, spacing=None).spacing == (2, 0.5, 0.5)
    for spacing in (1, -1, 1), (1, np.nan, 1), (1, 1, 1, 1):
        with pytest.raises(InputError, match="2 or 3 positive numbers"):
            read_image(path, spacing=spacing)
