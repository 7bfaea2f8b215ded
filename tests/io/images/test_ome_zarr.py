import json
import zlib

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, read_image, write_image

STACK = np.arange(210, dtype=np.uint8).reshape(5, 6, 7)


def scale(*factors):
    return {"coordinateTransformations": [{"type": "scale", "scale": list(factors)}]}


def test_we_write_version_0_4_on_zarr_2_with_nested_chunks(tmp_path):
    write_image(tmp_path / "a.zarr", Image(STACK, (1, 0.5, 0.25), assumed_axes="Z"))
    plane = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    multiscale = {
        "version": "0.4",
        "axes": [{"name": "z", "type": "space"}, *plane],
        "datasets": [{"path": "0", **scale(1, 0.5, 0.25)}],
    }
    assert json.loads((tmp_path / "a.zarr/.zattrs").read_text()) == {"multiscales": [multiscale]}
    array = json.loads((tmp_path / "a.zarr/0/.zarray").read_text())
    assert (array["zarr_format"], array["dimension_separator"]) == (2, "/")
    assert zlib.decompress((tmp_path / "a.zarr/0/0/0/0").read_bytes()) == STACK.tobytes()


def test_version_0_5_is_read(tmp_path):
    multiscale = {
        "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
        "datasets": [{"path": "0", **scale(2, 0.5, 0.25)}],
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [multiscale]}}
    zarr.create_group(tmp_path, zarr_format=3, attributes=attributes).create_array("0", data=STACK)
    image = read_image(tmp_path)
    assert_array_equal(image.voxels, STACK)
    assert image.spacing == (2, 0.5, 0.25)


@pytest.mark.parametrize("axes", [None, "CYX"])
@pytest.mark.parametrize("across", "xy")
def test_a_scan_through_depth_is_a_plane_with_its_own_steps(tmp_path, across, axes):
    sides = [{"name": name, "type": "space", "unit": "micrometer"} for name in ("z", across)]
    multiscale = {"axes": [{"name": "c"}, *sides], "datasets": [{"path": "0", **scale(1, 2, 0.25)}]}
    group = zarr.create_group(tmp_path, attributes={"multiscales": [multiscale]})
    group.create_array("0", data=STACK)
    image = read_image(tmp_path, channel=1, axes=axes)
    assert_array_equal(image.voxels, STACK[1])
    assert image.known_sizes == (2, 0.25)
    assert read_image(tmp_path, axes="ZYX").known_sizes == (None, 2, 0.25)


def test_version_0_4_is_read_at_its_finest_scale_in_micrometres(tmp_path):
    multiscale = {
        "axes": [{"name": "t"}, {"name": "c"}, *({"name": n, "unit": "nanometer"} for n in "zyx")],
        "datasets": [{"path": "s0", **scale(1, 1, 1000, 500, 250)}, {"path": "s1"}],
        **scale(1, 1, 2, 1, 1),
    }
    group = zarr.create_group(tmp_path, zarr_format=2, attributes={"multiscales": [multiscale]})
    group.create_array("s0", data=np.stack([STACK * 0, STACK])[None])
    image = read_image(tmp_path, channel=1)
    assert_array_equal(image.voxels, STACK)
    assert image.spacing == (2, 0.5, 0.25)


def test_a_bare_array_is_an_image(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=STACK)
    assert_array_equal(read_image(tmp_path / "a.zarr").voxels, STACK)


def test_a_group_without_an_image_is_refused(tmp_path):
    zarr.create_group(tmp_path / "a.zarr")
    with pytest.raises(InputError, match="no OME-Zarr image"):
        read_image(tmp_path / "a.zarr")


def test_a_truncated_chunk_is_refused(tmp_path):
    write_image(tmp_path / "a.zarr", Image(STACK))
    chunk = tmp_path / "a.zarr/0/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_image(tmp_path / "a.zarr")
