import errno
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from neurolight import InputError
from neurolight.io import read_image, read_mask
from neurolight.io.formats import STREAMED, module_for
from neurolight.io.images import hdf5, ome_zarr
from neurolight.volumes.blocks import LazyVolume
from neurolight.volumes.streaming import Output, _TileStream, stream_tiles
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


def fill(*paths, key="k", measure=lambda _: None, sizes=(2.0, 1.0, 1.0)):
    """Stream into a blend and perhaps its mask. Returns the number of tiles that were skipped."""
    computed = []
    stream_tiles(
        [LazyVolume(SHAPE, np.dtype(np.uint8), np.zeros(SHAPE, np.uint8).__getitem__)],
        [Output(path, module_for(path, STREAMED), bool(n)) for n, path in enumerate(paths)],
        TILES,
        sizes,
        measure=measure,
        prepare=lambda *_: lambda tile: computed.append(tile) or [values(tile)] * len(paths),
        key=key,
        title="Filling",
    )
    return len(TILES) - len(computed)


def fail_at(monkeypatch, tiles):
    """The disk fills after a tile's chunks are written, and before it is counted."""
    save = _TileStream._save

    def full(self):
        if self.done == tiles:
            monkeypatch.setattr(_TileStream, "_save", save)
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self)

    monkeypatch.setattr(_TileStream, "_save", full)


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
    assert fill(tmp_path / name, key="other") == 0


def test_a_second_writer_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="another command"):
        fill(tmp_path / name, measure=lambda _: fill(tmp_path / name))


def test_an_output_that_is_ahead_of_the_other_gets_no_tile_twice(tmp_path, name, monkeypatch):
    paths, save = (tmp_path / name, tmp_path / f"mask-{name}"), _TileStream._save

    def full(self):
        if self.done == 5 and "mask" in self._folder.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self)

    with monkeypatch.context() as patch:
        patch.setattr(_TileStream, "_save", full)
        with pytest.raises(InputError, match="No space left"):
            fill(*paths)
    assert fill(*paths, measure=lambda _: pytest.fail("measured again")) == 4
    expected = blend(SHAPE, TILES, values)
    assert_array_equal(read_image(paths[0]).voxels, expected)
    assert_array_equal(read_mask(paths[1]), expected > 0.5)


def test_a_tile_counts_as_done_only_once_its_files_are_on_the_disk(tmp_path, name, monkeypatch):
    flushed, save = set(), _TileStream._save

    def stamp(status):
        return status.st_ino, status.st_mtime_ns

    def checked(self):
        files = [path for path in self._folder.rglob("[!.]*") if path.is_file()]
        assert not self.done or {stamp(file.stat()) for file in files} <= flushed
        save(self)

    monkeypatch.setattr(os, "fsync", lambda file: flushed.add(stamp(os.fstat(file))))
    monkeypatch.setattr(_TileStream, "_save", checked)
    assert fill(tmp_path / name) == 0


def test_an_unknown_size_is_written_as_unknown(tmp_path, name):
    fill(tmp_path / name, sizes=(None, 0.5, 0.5))
    assert read_image(tmp_path / name).known_sizes == (None, 0.5, 0.5)


def test_work_in_another_version_of_the_format_starts_again(tmp_path, name, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("neurolight.volumes.streaming.FORMAT", 0)
        fail_at(monkeypatch, 3)
        with pytest.raises(InputError):
            fill(tmp_path / name)
    assert fill(tmp_path / name) == 0
