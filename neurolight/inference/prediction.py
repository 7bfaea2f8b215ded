"""One image's way through a network: to its spacing, normalised, tile by tile, and back."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import distributed

from neurolight.arrays import Volume
from neurolight.data.preprocessing.normalisation import Normalisation
from neurolight.data.preprocessing.pipeline import Preprocessing
from neurolight.data.preprocessing.resampling import resampled
from neurolight.errors import InputError
from neurolight.io import Image, LazyImage
from neurolight.io.formats import STREAMED, module_for
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region
from neurolight.volumes.streaming import Output, Workers, stream_tiles
from neurolight.volumes.tiles import Tile, stretched

# The other ranks wait while the first reads the whole volume.
_TIMEOUT = timedelta(days=7)


class TiledPrediction:
    """The tiles of an image, and the probability of each on the image's own grid.

    Args:
        cover: Gives the network's tiles for a shape.
        predict_tile: From a tile's normalised voxels to their probability. Several channels
            come along a first axis.

    Attributes:
        tiles: On the image's own grid. Each spans one of the network's tiles.
    """

    def __init__(
        self,
        image: Image | LazyImage,
        preprocessing: Preprocessing,
        cover: Callable[[tuple[int, ...]], list[Tile]],
        predict_tile: Callable[[Volume, Tile], Volume],
    ) -> None:
        self.preprocessing, self._predict_tile = preprocessing, predict_tile
        self._resampling, shape = preprocessing.resampling(image), image.voxels.shape
        seen = cover(self._resampling.target if self._resampling else shape)
        self.tiles = stretched(seen, shape) if self._resampling else seen
        self._seen = dict(zip(self.tiles, seen, strict=True))

    def measure(self, channel: AnyVolume) -> Normalisation:
        """The statistics that the normalisation needs of one whole channel."""
        original = channel if self._resampling else None
        return self.preprocessing.measure(self._on_target(channel), original=original)

    def of_tiles(
        self, channels: Sequence[AnyVolume], statistics: Sequence[Normalisation] | None = None
    ) -> Callable[[Tile], Volume]:
        """A function from each of `tiles` to its probability."""
        statistics = statistics or [self.measure(channel) for channel in channels]
        inputs = [
            self.preprocessing.normalised(self._on_target(channel), measured)
            for channel, measured in zip(channels, statistics, strict=True)
        ]

        def predict(tile: Tile) -> Volume:
            seen = self._seen[tile]
            blocks = [channel[seen.region] for channel in inputs]
            probability = self._predict_tile(np.stack(blocks) if blocks[1:] else blocks[0], seen)
            if self._resampling is None:
                return probability
            whole = _extended(probability, seen.region, self._resampling.target)
            return resampled(whole, self._resampling.shape, "peak")[tile.region]

        return predict

    def _on_target(self, channel: AnyVolume) -> AnyVolume:
        return resampled(channel, self._resampling.target) if self._resampling else channel


def predict_into(
    path: Path, image: LazyImage, prediction: TiledPrediction, *, key: Any, overwrite: bool = False
) -> None:
    """Predict from file to file. Under torch.distributed, all ranks call this.

    Args:
        key: As for `stream_tiles`.
    """
    tiles = prediction.tiles
    if len({tuple(side.start for side in tile.region) for tile in tiles}) < len(tiles):
        raise InputError("a tile is smaller than one of its voxels; raise model.tiler.tile")

    def prepare(channels: list[LazyVolume], stored: list[Any]) -> Callable[[Tile], list[Volume]]:
        predict = prediction.of_tiles(channels, [*map(prediction.preprocessing.restore, stored)])
        return lambda tile: [predict(tile)]

    stream_tiles(
        image.channels,
        [Output(path, module_for(path, STREAMED), placement=image.placement)],
        tiles,
        image.known_sizes,
        measure=lambda channel: astuple(prediction.measure(channel)),
        prepare=prepare,
        key=key,
        title="Predicting",
        overwrite=overwrite,
        workers=current_ranks(),
    )


def _extended(values: Volume, region: Region, shape: tuple[int, ...]) -> LazyVolume:
    """A volume that holds `values` in a region, and repeats their edges beyond it."""

    def read(wanted: Region) -> Volume:
        block = values
        for axis, (side, own) in enumerate(zip(wanted, region, strict=True)):
            indices = np.clip(np.arange(side.start, side.stop), own.start, own.stop - 1)
            block = block.take(indices - own.start, axis)
        return block

    return LazyVolume(shape, values.dtype, read)


class _Ranks(Workers):
    def __init__(self) -> None:
        self.rank, self.count = distributed.get_rank(), distributed.get_world_size()

    def broadcast(self, value: Any) -> Any:
        distributed.broadcast_object_list(values := [value], src=0)
        return values[0]

    def gather(self, value: Any) -> list[Any]:
        values = [None] * self.count if self.rank == 0 else None
        distributed.gather_object(value, values, dst=0)
        return values or []


def current_ranks() -> Workers:
    """Those of torch.distributed, or else this process alone."""
    is_joined = distributed.is_available() and distributed.is_initialized()
    return _Ranks() if is_joined and distributed.get_world_size() > 1 else Workers()


@contextmanager
def launched_ranks() -> Iterator[Workers]:
    """Join the processes that RANK and WORLD_SIZE describe, each with a GPU of its own if any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or distributed.is_initialized():
        yield current_ranks()
        return
    if torch.cuda.is_available():
        torch.cuda.set_device(int(os.environ.get("LOCAL_RANK", 0)))
    distributed.init_process_group("gloo", timeout=_TIMEOUT)
    try:
        yield current_ranks()
    finally:
        distributed.destroy_process_group()
