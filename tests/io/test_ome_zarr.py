import json

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, read_image, write_image

STACK = np.arange(210, dtype=np.uint8).reshape(5, 6, 7)


def scale(*factors):
    return {"coordinateTransformations": [{"type": "scale", "scale": list(factors)}]}


def test_we_write_the_metadata_of_version_0_5(tmp_path):
    write_image(tmp_path / "a.zarr", Image(STACK, (2.0, 0.5, 0.25)))
    multiscale = {
        "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
        "datasets": [{"path": "0", **scale(2, 0.5, 0.25)}],
    }
    attributes = json.loads((tmp_path / "a.zarr/zarr.json").read_text())["attributes"]
    assert attributes == {"ome": {"version": "0.5", "multiscales": [multiscale]}}
    assert zarr.open_array(tmp_path / "a.zarr/0").metadata.dimension_names == ("z", "y", "x")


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
    chunk = tmp_path / "a.zarr/0/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_image(tmp_path / "a.zarr")
