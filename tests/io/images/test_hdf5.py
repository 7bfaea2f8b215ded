import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, read_image, write_image

STACK = np.arange(210, dtype=np.uint8).reshape(5, 6, 7)


def test_we_write_one_chunked_dataset_with_its_spacing(tmp_path):
    write_image(tmp_path / "a.h5", Image(STACK, (2.0, 0.5, 0.25)))
    with h5py.File(tmp_path / "a.h5") as file:
        assert_array_equal(file["image"], STACK)
        assert file["image"].chunks
        assert file["image"].attrs["element_size_um"].tolist() == [2, 0.5, 0.25]


@pytest.mark.parametrize("array", [STACK, STACK[None, None], STACK[..., None]])
def test_the_only_image_is_found_under_any_name(tmp_path, array):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["t0/raw"], file["times"] = array, [1, 2]
    assert_array_equal(read_image(tmp_path / "a.h5").voxels, STACK)


def test_ilastiks_axis_tags_are_followed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = STACK.T[None]
        file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "cxyz"]})
    assert_array_equal(read_image(tmp_path / "a.h5").voxels, STACK)


def test_several_images_are_listed_not_chosen_among(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"], file["label"] = STACK, STACK
    with pytest.raises(InputError, match=r"several images \(label, raw\)"):
        read_image(tmp_path / "a.h5")


def test_a_truncated_file_is_refused(tmp_path):
    write_image(tmp_path / "a.h5", Image(STACK))
    (tmp_path / "a.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        read_image(tmp_path / "a.h5")
