"""Prediction from one file into another, a tile at a time."""

from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from typing import Any

from neurolight.data.preprocessing import Statistics
from neurolight.errors import InputError
from neurolight.inference.prediction import TiledPrediction
from neurolight.inference.ranks import Ranks
from neurolight.io import LazyImage, open_image
from neurolight.io.streaming import TileStream, stream
from neurolight.progress import progress_bar
from neurolight.volumes.blocks import LazyVolume


def predict_into(
    path: Path, image: LazyImage, prediction: TiledPrediction, *, key: Any, overwrite: bool = False
) -> None:
    """Under torch.distributed, all ranks call this. They take tiles in turn, and the first writes.

    Args:
        key: As for `neurolight.io.streaming.stream`.
    """
    ranks, tiles, copies, start = Ranks.current(), prediction.tiles, None, None
    if len({tuple(side.start for side in tile.region) for tile in tiles}) < len(tiles):
        raise InputError("a tile is smaller than one of its voxels; raise model.tiler.tile")
    with ExitStack() as files:
        if ranks.rank == 0:
            output = files.enter_context(
                stream(path, tiles, image.spacing, key=key, overwrite=overwrite)
            )
            copies = [output.chunked(voxels, n) for n, voxels in enumerate(image.channels)]
        channels = [
            files.enter_context(open_image(copy)).voxels if copy else voxels
            for voxels, copy in zip(image.channels, ranks.from_first(copies), strict=True)
        ]
        if ranks.rank == 0:
            start = output.done, [_measured(prediction, output, *c) for c in enumerate(channels)]
        done, statistics = ranks.from_first(start)
        predict = prediction.of_tiles(channels, statistics)
        turns = range(done, len(tiles), ranks.count)
        for turn in range(len(turns)) if ranks.rank else progress_bar(0, len(turns), "Predicting"):
            own = tiles[turns[turn] + ranks.rank :][:1]
            for found in ranks.to_first([predict(tile) for tile in own]):
                for probability in found:
                    output.add(probability)
    ranks.from_first(None)  # the file now has its name


def _measured(
    prediction: TiledPrediction, output: TileStream, number: int, channel: LazyVolume
) -> Statistics:
    name = f"moments{number or ''}"
    figures = output.remembered(name, lambda: astuple(prediction.measure(channel)))
    return prediction.preprocessing.restore(figures)
