"""Streaming tiles from file to file, in little memory, and going on after a kill."""

import json
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, product
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from neurolight.arrays import Volume
from neurolight.atomic import (
    flush,
    make_folders,
    move_into_place,
    naming_write_faults,
    refuse_existing,
    remove,
    write_text,
    writing,
)
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.progress import progress_bar
from neurolight.volumes.blocks import LazyVolume, Region, blocks, shape_of
from neurolight.volumes.tiles import Tile

log = logging.getLogger(__name__)

FORMAT = 2

_WIDEST_PIECE = 4
"""An input whose planes or chunks cover more tiles than this is first copied into small chunks.
Otherwise each tile would decode a whole one again."""


class Output(NamedTuple):
    """A file to stream into.

    Attributes:
        format: The module of `io` that has its `create` and `reopen`.
        as_mask: Write 255 where the blend is above a half, and not the blend as float32.
        placement: The image's place in the world, for that `create`.
    """

    path: Path
    format: ModuleType
    as_mask: bool = False
    placement: Any = None


class Workers:
    """The processes that share the tiles, and this one's rank. This base class is one process."""

    rank: int = 0
    count: int = 1

    def broadcast(self, value: Any) -> Any:
        """The first rank's `value`, on all."""
        return value

    def gather(self, value: Any) -> list[Any]:
        """Each rank's `value` on the first, and nothing on the others."""
        return [value]


def stream_tiles(
    image: Sequence[LazyVolume],
    outputs: Sequence[Output],
    tiles: Sequence[Tile],
    sizes: Sequence[float | None] | None,
    *,
    measure: Callable[[LazyVolume], Any],
    prepare: Callable[[list[LazyVolume], list[Any]], Callable[[Tile], Sequence[Volume]]],
    key: Any,
    title: str,
    overwrite: bool = False,
    workers: Workers | None = None,
) -> bool:
    """Compute the tiles that the outputs lack, and return whether earlier work was resumed.

    All workers call this. They take tiles in turn, and the first writes.

    Args:
        image: The volume of each channel.
        sizes: A voxel's, in micrometres, with None where they are not known.
        measure: Gives a whole channel's statistics as JSON, which a resumed call finds stored.
        prepare: From the channels and their statistics, the function that gives a tile's values for
            each output, from 0 to 1.
        key: JSON-like, and different whenever the tiles' values could be.
        title: For the progress bar.
    """
    workers, streams, copies, start = workers or Workers(), [], None, None
    with ExitStack() as files:
        if workers.rank == 0:
            streams = [
                files.enter_context(_stream(output, tiles, sizes, key=key, overwrite=overwrite))
                for output in outputs
            ]
            copies = [streams[0].chunked(channel, n) for n, channel in enumerate(image)]
        channels = [
            _open_copy(copy, files) if copy else channel
            for channel, copy in zip(image, workers.broadcast(copies), strict=True)
        ]
        if workers.rank == 0:
            statistics = streams[0].statistics(channels, measure)
            start = [stream.done for stream in streams], statistics
        done, statistics = workers.broadcast(start)
        compute, turns = prepare(channels, statistics), range(min(done), len(tiles), workers.count)
        for first in turns if workers.rank else progress_bar(turns, title):
            own = tiles[first + workers.rank :][:1]
            found = chain.from_iterable(workers.gather([compute(tile) for tile in own]))
            for number, values in enumerate(found, first):
                for stream, value in zip(streams, values, strict=True):
                    # After an interruption, one output may be ahead of another.
                    if stream.done == number:
                        stream.add(value)
    workers.broadcast(None)  # the files now have their names
    return any(done)


class _TileStream:
    """A hidden folder beside the output, which holds all that a restart needs.

    Tiles come in raster order. A chunk of the output is written once, when its last tile is in.
    Until then its pieces wait on disk, so doing a tile again does no harm.

    Attributes:
        done: The number of tiles that are in.
    """

    def __init__(
        self, draft: Path, tiles: Sequence[Tile], state: dict[str, Any], output: Any
    ) -> None:
        self._draft, self._folder, self._output = draft, draft.parent, output
        self._tiles, self._state = tiles, state
        if not self.done:
            flush(*draft.rglob("*"), draft)
        self._starts = [
            sorted({side.start for side in sides})
            for sides in zip(*(tile.region for tile in tiles), strict=True)
        ]

    @property
    def done(self) -> int:
        return int(self._state["done"])

    def statistics(self, channels: list[LazyVolume], measure: Callable[[LazyVolume], Any]) -> Any:
        """Those of each channel. They take a pass over the whole volume, so they are kept."""
        if "statistics" not in self._state:
            self._state["statistics"] = [*map(measure, channels)]
            self._save()
        return self._state["statistics"]

    def chunked(self, volume: LazyVolume, channel: int) -> Path | None:
        """A copy from which tiles are cheap to read, if `volume`'s own file has wide pieces."""
        piece = np.minimum(volume.chunk or volume.shape, volume.shape)[-2:]
        if piece.prod() <= _WIDEST_PIECE * np.prod(shape_of(self._tiles[0].region)[-2:]):
            return None
        if not (copy := self._folder / f"input{channel}.h5").exists():
            log.info("Copying the image into chunks, in %s", self._folder)
            import h5py

            with writing(copy) as draft, h5py.File(draft, "w", rdcc_nbytes=0) as file:
                chunks = tuple(map(min, (1, 128, 128)[-volume.ndim :], volume.shape))
                target = file.create_dataset("image", volume.shape, volume.dtype, chunks=chunks)
                for region, block in blocks(volume):
                    target[region] = block
        return copy

    def add(self, values: Volume) -> None:
        """Take the next tile's values, from 0 to 1."""
        tile, finished, written = self._tiles[self.done], [], [self._draft]
        weighted = tile.weighted(values)
        for chunk in self._chunks_under(tile.region):
            waiting = self._folder / "pieces" / "-".join(str(side.start) for side in chunk)
            piece = weighted[_inside(tile.region, chunk)]
            if self._is_last_over(chunk, tile):
                self._write(chunk, waiting, tile, piece)
                finished.append(waiting)
                written.append(self._file_of(chunk))
            else:
                waiting.mkdir(parents=True, exist_ok=True)
                written.append(waiting / f"{self.done}.npy")
                np.save(written[-1], piece)
        if file := getattr(self._output, "file", None):
            file.flush()
        # The state must not reach the disk before what it counts as done. Zarr skips empty chunks.
        touched = {part for path in filter(Path.exists, written) for part in (path, *path.parents)}
        flush(*(path for path in touched if self._folder in path.parents))
        self._state["done"] += 1
        self._save()
        for waiting in finished:
            shutil.rmtree(waiting, ignore_errors=True)

    def _write(self, chunk: Region, waiting: Path, last: Tile, piece: Volume) -> None:
        # In the tiles' order, so that it rounds as the sum in memory does.
        total = np.zeros(shape_of(chunk), np.float32)
        for number in sorted(int(file.stem) for file in waiting.glob("*.npy")):
            total[_inside(chunk, self._tiles[number].region)] += np.load(waiting / f"{number}.npy")
        total[_inside(chunk, last.region)] += piece
        is_mask = self._output.dtype == np.uint8
        self._output[chunk] = (total > 0.5) * np.uint8(255) if is_mask else np.minimum(total, 1)

    def _file_of(self, chunk: Region) -> Path:
        if self._draft.is_file():
            return self._draft
        index = tuple(s.start // step for s, step in zip(chunk, self._output.chunks, strict=True))
        return self._draft / self._output.path / self._output.metadata.encode_chunk_key(index)

    def _chunks_under(self, region: Region) -> Iterator[Region]:
        axes = zip(region, self._output.chunks, self._output.shape, strict=True)
        along = (
            [slice(at, min(at + step, size)) for at in range(s.start // step * step, s.stop, step)]
            for s, step, size in axes
        )
        return product(*along)

    def _is_last_over(self, chunk: Region, tile: Tile) -> bool:
        axes = zip(self._starts, tile.region, chunk, strict=True)
        return not any(own.start < at < side.stop for starts, own, side in axes for at in starts)

    def _save(self) -> None:
        write_text(self._folder / "state.json", json.dumps(self._state), overwrite=True)


@contextmanager
def _stream(
    output: Output,
    tiles: Sequence[Tile],
    sizes: Sequence[float | None] | None,
    *,
    key: Any,
    overwrite: bool,
) -> Iterator[_TileStream]:
    """Start or resume an HDF5 or OME-Zarr file. It gets its name when all tiles are in."""
    path, module, as_mask, placement = output
    shape = tuple(side.stop for side in tiles[-1].region)
    refuse_existing(path, overwrite=overwrite)
    folder = path.with_name(f".{path.name}.partial")
    draft, dtype = folder / path.name, np.dtype(np.uint8 if as_mask else np.float32)
    key = digest(FORMAT, key, sizes, as_mask, [str(tile.region) for tile in tiles])
    with naming_write_faults(path, "once that is mended, the same command goes on"):
        make_folders(folder)
        try:
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"{path}: another command is writing it; wait for that one") from None
        with lock:
            state = _state(folder, draft, key)
            with ExitStack() as files:
                if state["done"]:
                    opened = module.reopen(draft, files)
                else:
                    opened = module.create(
                        draft, shape, dtype, sizes, files, in_place=True, placement=placement
                    )
                yield _TileStream(draft, tiles, state, opened)
            refuse_existing(path, overwrite=overwrite)  # hours may have passed
            move_into_place(draft, path)
            shutil.rmtree(folder, ignore_errors=True)


def _open_copy(path: Path, files: ExitStack) -> LazyVolume:
    import h5py

    copy = files.enter_context(h5py.File(path, "r", locking=False))["image"]
    return LazyVolume(copy.shape, copy.dtype, copy.__getitem__, copy.chunks)


def _state(folder: Path, draft: Path, key: str) -> dict[str, Any]:
    try:
        state = json.loads((folder / "state.json").read_bytes())
    except (FileNotFoundError, ValueError):
        state = {}
    is_same_job = state.get("key") == key
    if is_same_job and state["done"] and draft.exists():
        log.info("Resuming after %d tiles.", state["done"])
        return state
    copies = folder.glob("input*.h5") if is_same_job else ()
    kept = [".lock", *(copy.name for copy in copies)]
    for stale in (entry for entry in folder.iterdir() if entry.name not in kept):
        remove(stale)
    return (state if is_same_job else {"format": FORMAT, "key": key}) | {"done": 0}


def _inside(region: Region, other: Region) -> Region:
    """What `region` shares with `other`, counted from its own corner."""
    return tuple(
        slice(max(a.start, b.start) - a.start, min(a.stop, b.stop) - a.start)
        for a, b in zip(region, other, strict=True)
    )
