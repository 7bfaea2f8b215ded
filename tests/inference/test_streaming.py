import signal
import tracemalloc

import numpy as np
import pytest
import tifffile
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from numpy.testing import assert_allclose, assert_array_equal
from processes import finish, start

from neurolight import io
from neurolight.data import make_phantom
from neurolight.io.images import hdf5
from neurolight.runs import Run, load_run

TILES = {"model.tiler.tile": [16, 48, 48], "model.tiler.overlap": [4, 16, 16]}
DIES_AFTER_FIVE_TILES = """
import json, os, pathlib, signal, sys
from neurolight.cli import main
from neurolight.methods import Supervised

def predict_tile(*args, predict=Supervised.predict_tile, state=pathlib.Path(os.environ["STATE"])):
    if state.exists() and json.loads(state.read_text())["done"] > 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return predict(*args)

Supervised.predict_tile = predict_tile
main(sys.argv[3:])
"""


@pytest.fixture(scope="module")
def image():
    return io.Image(make_phantom((16, 110, 100), seed=4).image, (2.0, 1.0, 1.0))


@pytest.fixture(scope="module")
def expected(trained, image):
    run = load_run(trained, TILES)
    probability = run.predict(image)
    return probability, run.trace(image, probability)


@pytest.mark.parametrize(
    ("source", "target"), [("a.tif", "p.zarr"), ("a.zarr", "p.h5"), ("z", "p.h5")]
)
def test_blockwise_output_and_its_tree_equal_those_in_memory(
    cli, trained, flags, image, expected, tmp_path, monkeypatch, source, target
):
    monkeypatch.setattr("neurolight.volumes.blocks._BLOCK_VOXELS", 1)
    monkeypatch.setitem(hdf5._CHUNKS, 3, (8, 32, 32))
    if source == "z":
        (tmp_path / "z").mkdir()
        for z, plane in enumerate(image.voxels):
            tifffile.imwrite(tmp_path / "z" / f"{z}.tif", plane)
    else:
        io.write_image(tmp_path / source, image)
    outputs = "--out", tmp_path / target, "--swc", tmp_path / "t.swc", "--spacing", 2, 1, 1
    assert cli("predict", trained, tmp_path / source, *outputs, *flags(TILES)).status == 0
    assert_array_equal(io.read_image(tmp_path / target).voxels, expected[0])
    tree = io.read_tracing(tmp_path / "t.swc")
    assert_allclose(np.sort(tree.points, 0), np.sort(expected[1].points, 0), atol=1e-5)
    assert tree.length == pytest.approx(expected[1].length)
    assert tree.length > 200


@pytest.mark.slow
def test_killed_alone_it_is_finished_by_two_ranks(trained, flags, image, expected, tmp_path):
    io.write_image(tmp_path / "a.tif", image)
    words = "predict", trained, tmp_path / "a.tif", "--out", tmp_path / "p.h5", *flags(TILES)
    state = {"STATE": str(tmp_path / ".p.h5.partial/state.json")}
    doomed = start(*words, launcher=["-c", DIES_AFTER_FIVE_TILES], env=state)
    assert doomed.wait(timeout=300) == -signal.SIGKILL
    assert not (tmp_path / "p.h5").exists()
    ranks = {
        "WORLD_SIZE": "2",
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(find_free_network_port()),
    }
    first, second = (start(*words, env=ranks | {"RANK": rank}) for rank in "01")
    finish(second)
    assert "Resuming after" in first.communicate(timeout=300)[1]
    assert first.returncode == 0
    assert_allclose(io.read_image(tmp_path / "p.h5").voxels, expected[0], atol=1e-6)


def test_no_array_of_the_volumes_size_is_made(trained, tmp_path, monkeypatch):
    monkeypatch.setattr("neurolight.volumes.blocks._BLOCK_VOXELS", 1)
    voxels = np.random.default_rng(0).integers(0, 99, (1024, 64, 64), np.uint16)
    io.write_image(tmp_path / "a.h5", io.Image(voxels))
    tiling = {"model.tiler.tile": [32, 64, 64], "model.tiler.overlap": [4, 0, 0]}
    # The other normalisations take a sample of a fixed size, which this volume does not dwarf.
    run = load_run(trained, tiling | {"data.preprocessing.normalisation": "mean_variance"})
    with io.open_image(tmp_path / "a.h5") as opened:
        tracemalloc.start()
        run.predict_into(tmp_path / "p.h5", opened)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < voxels.nbytes / 2


def test_broken_off_while_tracing_it_is_not_predicted_again(
    cli, trained, phantoms, tmp_path, monkeypatch
):
    words = "predict", trained, phantoms.parent / "images/val-1.tif", "--out", tmp_path / "p.h5"
    with monkeypatch.context() as patch:
        patch.setattr(Run, "trace", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cli(*words, "--swc", tmp_path / "t.swc")
    monkeypatch.delattr(Run, "predict_into")
    assert cli(*words, "--swc", tmp_path / "t.swc").status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"p.h5", "t.swc"}


def test_what_is_excluded_reaches_no_streamed_probability(cli, trained, image, tmp_path):
    mask = np.indices(image.voxels.shape[1:])[1] >= 70
    io.write_image(tmp_path / "mask.tif", io.Image(mask))
    for name, value in ("a", 0), ("b", 4000):
        source, out = tmp_path / f"{name}.tif", tmp_path / f"{name}.h5"
        io.write_image(source, io.Image(np.where(mask, value, image.voxels), image.spacing))
        words = "--out", out, "--swc", tmp_path / name, "--exclude", tmp_path / "mask.tif"
        assert cli("predict", trained, source, *words, "--no-figure").status == 0
    assert_array_equal(*(io.read_image(tmp_path / f"{name}.h5").voxels for name in "ab"))
    assert io.read_tracing(tmp_path / "b/b.swc").points[:, 2].max() < 70
