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
    """A volume that takes numpy's `[...]`, slices without a step, and one index array an axis.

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
        if parts and not isinstance(parts[0], slice):
            return self._gather(np.broadcast_arrays(*parts))
        parts += (slice(None),) * (self.ndim - len(parts))
        bounds = (part.indices(size) for part, size in zip(parts, self.shape, strict=True))
        return self.read(tuple(slice(start, stop) for start, stop, _ in bounds))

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
