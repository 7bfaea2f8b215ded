"""Prediction in overlapping tiles that fade into each other."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurolight.arrays import Volume
from neurolight.data.normalisation import Normalisation
from neurolight.errors import InputError
from neurolight.losses import foreground_logit

_DEFAULT_TILE = {2: (1024, 1024), 3: (112, 272, 272)}
_DEFAULT_OVERLAP = {2: (64, 64), 3: (16, 32, 32)}


@dataclass(frozen=True)
class Tiler:
    """Runs a network over a volume of any shape.

    Tiles start on the network's own down-sampling grid, so neighbours agree wherever they see
    the same context. A tile's weight falls to nothing at its inner edges, where it lacks context.

    Attributes:
        tile: The largest tile. Large ones waste less on overlaps; small ones need less memory.
            By default 112 x 272 x 272, or 1024 x 1024.
        overlap: The least that neighbours share, up to half a tile. By default 16 x 32 x 32,
            or 64 x 64.
        average: Predict the mirror images too (8 in 3D, 4 in 2D), or those and their quarter
            turns in the plane (16 and 8), and take the mean probability.
    """

    tile: tuple[int, ...] | None = None
    overlap: tuple[int, ...] | None = None
    average: Literal["none", "flips", "flips_and_turns"] = "none"

    def check(self, axes: int) -> None:
        """Raise unless the sizes suit volumes with this many axes."""
        for name, sizes, least in (("tile", self.tile, 1), ("overlap", self.overlap, 0)):
            if sizes is not None and (len(sizes) != axes or min(sizes) < least):
                raise InputError(
                    f"model.tiler.{name} is {list(sizes)}; give {axes} sizes of {least} or more"
                )

    @torch.no_grad()
    def predict(
        self,
        network: Callable[[Tensor], Tensor],
        volume: Volume,
        *,
        multiple: Sequence[int] | None,
    ) -> NDArray[np.float32]:
        """The foreground probability of each voxel.

        Args:
            network: Maps a normalised image, (1, 1, *tile) on the CPU, to logits.
            volume: Raw intensities.
            multiple: Each side of the network's input is a multiple of this. With None, every
                input is exactly one tile large, and overlaps by a quarter unless told otherwise.
        """
        self.check(volume.ndim)
        normalise = Normalisation.of(volume)
        probability = np.zeros(volume.shape, np.float32)
        for spans in self._tiles(volume.shape, multiple):
            region = tuple(span.region for span in spans)
            block = normalise(volume[region])
            padded = np.pad(block, [(0, span.padding) for span in spans], mode="symmetric")
            tile = self._predict_tile(network, torch.from_numpy(padded)[None, None])
            weight = reduce(np.multiply.outer, [span.weight for span in spans])
            probability[region] += tile[tuple(map(slice, block.shape))] * weight
        return np.minimum(probability, 1, out=probability)

    def _predict_tile(self, network: Callable[[Tensor], Tensor], image: Tensor) -> Volume:
        axes = range(2, image.ndim if self.average != "none" else 2)
        flips = [flip for count in range(len(axes) + 1) for flip in combinations(axes, count)]
        # A flip after a transposition is a quarter turn. Swapping an axis with itself is nothing.
        swaps = (-1, -2) if self.average == "flips_and_turns" else (-1,)
        total = torch.zeros(image.shape)
        for flip, swap in product(flips, swaps):
            probability = foreground_logit(network(image.flip(flip).transpose(swap, -1))).sigmoid()
            total += probability.transpose(swap, -1).flip(flip).cpu()
        return total[0, 0].numpy() / (len(flips) * len(swaps))

    def _tiles(
        self, shape: Sequence[int], multiple: Sequence[int] | None
    ) -> Iterator[tuple["_Span", ...]]:
        tile = self.tile or _DEFAULT_TILE[len(shape)]
        if multiple is None:
            shared = self.overlap or [side // 4 for side in tile]
            return product(*map(_cover_with_whole_tiles, shape, tile, shared))
        overlap = self.overlap or _DEFAULT_OVERLAP[len(shape)]
        return product(*map(_cover, shape, tile, overlap, multiple))


@dataclass(frozen=True)
class _Span:
    """A tile's extent along one axis. The weights of all spans sum to 1 at each voxel."""

    region: slice
    padding: int
    weight: NDArray[np.float32]


def _cover(length: int, tile: int, overlap: int, multiple: int) -> list[_Span]:
    """Cover an axis with the fewest tiles, made as small as that number allows."""
    cells, most = math.ceil(length / multiple), max(tile // multiple, 1)
    shared = min(math.ceil(overlap / multiple), most // 2)
    count = max(math.ceil((cells - shared) / (most - shared)), 1)
    size = math.ceil((cells + (count - 1) * shared) / count)
    starts = np.linspace(0, cells - size, count).round().astype(int) * multiple
    return _spans(starts, size * multiple, length, shared * multiple)


def _cover_with_whole_tiles(length: int, tile: int, overlap: int) -> list[_Span]:
    shared = min(overlap, tile // 2)
    count = max(math.ceil((length - shared) / (tile - shared)), 1)
    starts = np.linspace(0, max(length - tile, 0), count).round().astype(int)
    return _spans(starts, tile, length, shared)


def _spans(starts: NDArray[np.int64], size: int, length: int, overlap: int) -> list[_Span]:
    regions = [slice(start, min(start + size, length)) for start in starts]
    weights = [_fade(region, length, overlap) for region in regions]
    total = np.zeros(length, np.float32)
    for region, weight in zip(regions, weights, strict=True):
        total[region] += weight
    return [
        _Span(region, size - len(weight), weight / total[region])
        for region, weight in zip(regions, weights, strict=True)
    ]


def _fade(region: slice, length: int, overlap: int) -> NDArray[np.float32]:
    """Rises from an edge that lies inside the volume, slowly at first, to 1 at `overlap`."""
    centres = np.arange(region.start, region.stop) + 0.5
    depth = np.minimum(
        centres - region.start if region.start > 0 else np.full_like(centres, np.inf),
        region.stop - centres if region.stop < length else np.inf,
    )
    return (np.minimum(depth / max(overlap, 1), 1) ** 3).astype(np.float32)
