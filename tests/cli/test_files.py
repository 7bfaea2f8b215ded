"""`info` and `convert`."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile
import zarr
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
        elif facts["kind"] == "images":
            assert facts["spacings"].keys() == facts["images"].keys(), path
        else:
            assert len(facts["shape"]) == len(facts["axes"]), path
    assert info(real_data / "formats/timelapse-binary-demo.tif")["axes"] == "TYX"


def test_no_output_replaces_the_folder_that_holds_its_input(cli, tmp_path):
    zarr.create_group(tmp_path / "data.zarr").create_array("raw", data=VOXELS[0])
    source, target = tmp_path / "data.zarr/raw", tmp_path / "data.zarr"
    for words in ("convert", source, target), ("enhance", source, "--out", target):
        assert "would replace it" in cli(*words, "--overwrite").err
    assert_array_equal(io.read_image(source).voxels, VOXELS[0])


@pytest.mark.parametrize(
    "line", ["convert images/a.tif b.h5", "convert images/a.tif b.tif", "check ."]
)
def test_a_write_that_the_system_refuses_is_explained_and_leaves_no_file(tmp_path, line):
    resource = pytest.importorskip("resource")
    noise = np.random.default_rng(0).integers(0, 60000, (40, 128, 128), np.uint16)
    io.write_image(tmp_path / "images/a.tif", io.Image(noise))
    done = subprocess.run(
        [sys.executable, "-m", "neurolight", *line.split()],
        cwd=tmp_path,
        env=os.environ | {"NEUROLIGHT_CACHE": "cache"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "cannot be written" in done.stdout + done.stderr
    assert [p.name for p in tmp_path.rglob("*") if p.suffix in (".h5", ".tif")] == ["a.tif"]
