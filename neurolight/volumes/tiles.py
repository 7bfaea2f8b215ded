"""Overlapping tiles that fade into each other. At each voxel their weights sum to 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Final

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.volumes.blocks import Region

PADDING: Final = "reflect"
"""`np.pad`'s mode. Repeating the last plane would double its noise, which looks like neurites."""


@dataclass(frozen=True)
class _Span:
    region: slice
    padding: int
    weight: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of a volume. Its weight falls to nothing at its inner edges, which lack context."""

    _spans: tuple[_Span, ...]

    @property
    def region(self) -> Region:
        return tuple(span.region for span in self._spans)

    @property
    def padding(self) -> list[tuple[int, int]]:
        """What it reaches beyond the volume, as `np.pad` takes it."""
        return [(0, span.padding) for span in self._spans]

    def weighted(self, values: Volume) -> NDArray[np.float32]:
        """Its share of the result, from values with or without the padding."""
        weight = reduce(np.multiply.outer, [span.weight for span in self._spans])
        return values[tuple(map(slice, weight.shape))].astype(np.float32, copy=False) * weight


def cover(
    shape: Sequence[int],
    tile: Sequence[int],
    overlap: Sequence[int],
    multiple: Sequence[int] | None,
) -> list[Tile]:
    """The fewest tiles that cover `shape`, in raster order.

    Args:
        overlap: The least that neighbours share, up to half a tile.
        multiple: Tiles start on this grid, and shrink to the least multiples of it that will do.
            With None, each has exactly the size `tile`. Tiles that are only one multiple long
            could not overlap on the grid, so they start anywhere and overlap by up to a quarter.
    """
    if multiple is None:
        axes = list(map(_fixed_spans, shape, tile, overlap))
    else:
        axes = list(map(_grid_spans, shape, tile, overlap, multiple))
    return [Tile(spans) for spans in product(*axes)]


def blend(
    shape: Sequence[int], tiles: Sequence[Tile], compute: Callable[[Tile], Volume]
) -> NDArray[np.float32]:
    """Add up in memory the tiles' values, which run from 0 to 1."""
    total = np.zeros(shape, np.float32)
    for tile in tiles:
        total[tile.region] += tile.weighted(compute(tile))
    return np.minimum(total, 1, out=total)


def stretched(tiles: Sequence[Tile], shape: Sequence[int]) -> list[Tile]:
    """The tiles of `cover`, in their order, on another grid over the same extent."""
    along = zip(*(tile._spans for tile in tiles), strict=True)
    axes = [
        _stretched_spans(list({span.region.start: span for span in spans}.values()), length)
        for spans, length in zip(along, shape, strict=True)
    ]
    return [Tile(spans) for spans in product(*axes)]


def overlap_and_grid(tile: int, overlap: int, multiple: int) -> tuple[int, int]:
    """Along one axis, the least overlap that tiles really get, and the grid on which they start."""
    if tile < 2 * multiple:  # too short to overlap on the grid
        return min(overlap, multiple // 4), 1
    return min(math.ceil(overlap / multiple), tile // multiple // 2) * multiple, multiple


def _grid_spans(length: int, tile: int, overlap: int, multiple: int) -> list[_Span]:
    overlap, grid = overlap_and_grid(tile, overlap, multiple)
    if grid != multiple:
        return _fixed_spans(length, multiple, overlap)
    cells, most, shared = math.ceil(length / grid), tile // grid, overlap // grid
    count = max(math.ceil((cells - shared) / (most - shared)), 1)
    size = math.ceil((cells + (count - 1) * shared) / count)
    starts = np.linspace(0, cells - size, count).round().astype(int) * grid
    return _spans(starts.tolist(), size * grid, length, overlap)


def _fixed_spans(length: int, tile: int, overlap: int) -> list[_Span]:
    shared = min(overlap, tile // 2)
    count = max(math.ceil((length - shared) / (tile - shared)), 1)
    starts = np.linspace(0, max(length - tile, 0), count).round().astype(int)
    return _spans(starts.tolist(), tile, length, shared)


def _spans(starts: list[int], size: int, length: int, overlap: int) -> list[_Span]:
    regions = [slice(start, min(start + size, length)) for start in starts]
    weights = _normalised(regions, [_fade(region, length, overlap) for region in regions])
    return [_Span(r, size - len(w), w) for r, w in zip(regions, weights, strict=True)]


def _stretched_spans(spans: list[_Span], length: int) -> list[_Span]:
    before, regions, weights = spans[-1].region.stop, [], []
    for span in spans:
        start, stop = span.region.start * length // before, -(-span.region.stop * length // before)
        centres = (np.arange(start, stop) + 0.5) * before / length - 0.5 - span.region.start
        regions.append(slice(start, stop))
        weights.append(np.interp(centres, range(len(span.weight)), span.weight).astype(np.float32))
    return [_Span(r, 0, w) for r, w in zip(regions, _normalised(regions, weights), strict=True)]


def _normalised(
    regions: list[slice], weights: list[NDArray[np.float32]]
) -> list[NDArray[np.float32]]:
    """The weights, scaled so that they sum to 1 at each voxel."""
    total = np.zeros(regions[-1].stop, np.float32)
    for region, weight in zip(regions, weights, strict=True):
        total[region] += weight
    return [
        np.divide(weight, total[region]) for region, weight in zip(regions, weights, strict=True)
    ]


def _fade(region: slice, length: int, overlap: int) -> NDArray[np.float32]:
    """Rises from an edge that lies inside the volume, slowly at first, to 1 at `overlap`."""
    centres = np.arange(region.start, region.stop) + 0.5
    depth = np.minimum(
        centres - region.start if region.start > 0 else np.full_like(centres, np.inf),
        region.stop - centres if region.stop < length else np.inf,
    )
    return (np.minimum(depth / max(overlap, 1), 1) ** 3).astype(np.float32)
