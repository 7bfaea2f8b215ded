"""Volumes that are read a block at a time, as they may not fit in memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from neurolight.arrays import Volume

Region: TypeAlias = tuple[slice, ...]

_BLOCK_VOXELS = 1 << 22


@dataclass(frozen=True, eq=False)
class LazyVolume:
    """A volume that takes numpy's `[...]`, integers and slices, or one index array an axis.

    A slice with a step still reads all that it spans.

    Attributes:
        read: Gives a region whose slices all have their start and stop, inside the shape.
        chunk: The piece that its file is stored in. By default, a plane.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Region], Volume]
    chunk: tuple[int, ...] | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Volume:
        parts = () if key is ... else key if isinstance(key, tuple) else (key,)
        if len(parts) == self.ndim and all(isinstance(part, np.ndarray) for part in parts):
            return self._gather(np.broadcast_arrays(*parts))
        if len(parts) > self.ndim:
            raise IndexError(f"{len(parts)} indices are too many for the shape {self.shape}")
        parts += (slice(None),) * (self.ndim - len(parts))
        picks = [range(size)[part] for part, size in zip(parts, self.shape, strict=True)]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if not all(spans):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        box = self.read(tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans))
        return box[tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in picks)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Volume:
        return np.asarray(self[...], dtype)

    def min(self) -> Any:
        return self._extremes[0]

    def max(self) -> Any:
        return self._extremes[1]

    @cached_property
    def _extremes(self) -> tuple[Any, Any]:
        ends = np.array([(block.min(), block.max()) for _, block in blocks(self)])
        return ends.min(), ends.max()

    def _gather(self, indices: Sequence[Volume]) -> Volume:
        voxels = np.stack([index.ravel() for index in indices], axis=1)
        if ((voxels < 0) | (voxels >= self.shape)).any():
            raise IndexError(f"an index lies outside the shape {self.shape}")
        values = np.empty(len(voxels), self.dtype)
        owners = np.unique(voxels // block_shape(self), axis=0, return_inverse=True)[1]
        order = np.argsort(owners, kind="stable")
        for group in filter(len, np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)):
            low, high = voxels[group].min(axis=0), voxels[group].max(axis=0) + 1
            box = self.read(tuple(map(slice, low.tolist(), high.tolist())))
            values[group] = box[tuple((voxels[group] - low).T)]
        return values.reshape(indices[0].shape)


AnyVolume: TypeAlias = Volume | LazyVolume


def block_shape(volume: AnyVolume) -> tuple[int, ...]:
    """Whole chunks or planes, a few million voxels of them."""
    chunk = getattr(volume, "chunk", None) or (1, *volume.shape[-2:])[-volume.ndim :]
    block = list(map(min, chunk, volume.shape))
    for axis in reversed(range(volume.ndim)):
        more = max(_BLOCK_VOXELS // math.prod(block), 1)
        block[axis] = min(block[axis] * more, volume.shape[axis])
    return tuple(block)


def regions(shape: Sequence[int], block: Sequence[int]) -> Iterator[Region]:
    """A grid of blocks over `shape`, in raster order."""
    along = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, block, strict=True)
    )
    return product(*along)


def blocks(volume: AnyVolume) -> Iterator[tuple[Region, Volume]]:
    """Every voxel once, in pieces that are small and cheap to read."""
    return ((region, volume[region]) for region in regions(volume.shape, block_shape(volume)))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in region)


def grown(
    region: Region, margins: Sequence[int], shape: tuple[int, ...], grid: tuple[int, ...]
) -> Region:
    """`region` widened by `margins`, rounded outwards to `grid`, and clipped to `shape`.

    Margins for (z, y, x) serve a 2D shape too, which takes the last two.
    """
    sides = zip(region, margins[-len(shape) :], shape, grid, strict=True)
    return tuple(
        slice(max((s.start - by) // step * step, 0), min(-((-s.stop - by) // step) * step, size))
        for s, by, size, step in sides
    )


def within(region: Region, around: Region) -> Region:
    """Where a region lies in the block that was cut `around` it."""
    sides = zip(region, around, strict=True)
    return tuple(slice(side.start - outer.start, side.stop - outer.start) for side, outer in sides)
