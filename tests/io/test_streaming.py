import errno

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from neurolight import InputError
from neurolight.io import hdf5, ome_zarr, read_image
from neurolight.io.streaming import TileStream, stream
from neurolight.volumes.tiles import blend, cover

SHAPE = (21, 40, 37)
TILES = cover(SHAPE, (12, 20, 16), (6, 6, 8), (2, 2, 2))

pytestmark = pytest.mark.parametrize("name", ["a.h5", "a.zarr"])


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in hdf5, ome_zarr:
        monkeypatch.setitem(module._CHUNKS, 3, (8, 16, 16))


def values(tile):
    """Unrelated from tile to tile, so a piece that is lost or counted twice shows."""
    rng = np.random.default_rng([side.start for side in tile.region])
    return rng.random([side.stop - side.start for side in tile.region], np.float32)


def fill(path, key="k"):
    with stream(path, TILES, (2.0, 1.0, 1.0), key=key) as output:
        first = output.done
        for tile in TILES[first:]:
            output.add(values(tile))
    return first


def fail_at(monkeypatch, tiles):
    """The disk fills after a tile's chunks are written, and before it is counted."""
    save = TileStream._save

    def full(self):
        if self.done == tiles:
            monkeypatch.setattr(TileStream, "_save", save)
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self)

    monkeypatch.setattr(TileStream, "_save", full)


def test_after_a_full_disk_it_goes_on_and_equals_the_blend_in_memory(tmp_path, name, monkeypatch):
    for tiles in 1, 7, len(TILES):
        fail_at(monkeypatch, tiles)
        with pytest.raises(InputError, match=r"No space left.*the same command goes on"):
            fill(tmp_path / name)
        assert not (tmp_path / name).exists()
    assert fill(tmp_path / name) == len(TILES) - 1
    image = read_image(tmp_path / name)
    assert_array_equal(image.voxels, blend(SHAPE, TILES, values), strict=True)
    assert (image.spacing, [path.name for path in tmp_path.iterdir()]) == ((2, 1, 1), [name])


def test_work_on_other_input_is_not_resumed(tmp_path, name, monkeypatch):
    fail_at(monkeypatch, 5)
    with pytest.raises(InputError):
        fill(tmp_path / name)
    with (
        pytest.raises(InputError, match="another command"),
        stream(tmp_path / name, TILES, None, key=0),
    ):
        fill(tmp_path / name)
    assert fill(tmp_path / name, key="other") == 0
