"""`info` and `convert`."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from neurolight import io

VOXELS = np.arange(2 * 3 * 8 * 9, dtype=np.uint16).reshape(3, 2, 8, 9)


@pytest.fixture
def info(cli):
    return lambda path: json.loads(cli("info", path, "--json").out)


def test_info_describes_what_reading_would_need_an_option_for(info, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, imagej=True, metadata={"axes": "ZCYX"})
    facts = info(tmp_path / "a.tif")
    assert (facts["shape"], facts["axes"], facts["dtype"]) == ([3, 2, 8, 9], "ZCYX", "uint16")
    assert "--channel" in facts["note"]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(raw=VOXELS[0], label=VOXELS[1, 0])
    assert info(tmp_path / "a.h5")["images"] == {"label": [8, 9], "raw": [2, 8, 9]}


def test_a_chain_of_conversions_keeps_voxels_and_spacing(cli, info, tmp_path):
    tifffile.imwrite(tmp_path / "0.tif", VOXELS, imagej=True, metadata={"axes": "ZCYX"})
    cli(
        "convert", tmp_path / "0.tif", tmp_path / "a.zarr", "--channel", 1, "--spacing", 2, 0.3, 0.3
    )
    for source, target in ("a.zarr", "b.nii.gz"), ("b.nii.gz", "c.h5"), ("c.h5", "d.tif"):
        assert cli("convert", tmp_path / source, tmp_path / target).status == 0
    assert_array_equal(io.read_image(tmp_path / "d.tif").voxels, VOXELS[:, 1], strict=True)
    assert info(tmp_path / "d.tif")["spacing"] == [2, 0.3, 0.3]
    assert "(2, 0.3, 0.3) micrometres" in cli("info", tmp_path / "d.tif").out
    assert "--overwrite" in cli("convert", tmp_path / "c.h5", tmp_path / "d.tif").err


def test_every_real_file_is_described_and_every_tracing_converts(cli, info, real_data, tmp_path):
    for path in set((real_data / "formats").iterdir()) - {real_data / "formats/sources.csv"}:
        facts = info(path)
        if facts["kind"] == "tracing":
            cli("convert", path, tmp_path / "a.swc", "--overwrite")
            again = info(tmp_path / "a.swc")
            assert (again["nodes"], again["roots"]) == (facts["nodes"], facts["roots"]), path
            assert again["length"] == pytest.approx(facts["length"], rel=1e-5)
        else:
            assert len(facts["shape"]) == len(facts["axes"]), path
    assert info(real_data / "formats/timelapse-binary-demo.tif")["axes"] == "TYX"
