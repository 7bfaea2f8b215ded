"""A file's array with axes taken out or reordered, before any of it is read."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import le
from pathlib import Path
from typing import Any, Self

import numpy as np

from neurolight.arrays import Volume
from neurolight.volumes.blocks import Region, regions, shape_of

_CHUNKS_A_SIDE = 32
"""Of one read. HDF5 and Zarr keep kilobytes for each chunk in it, however small that is."""


@dataclass(frozen=True, eq=False)
class View:
    """Some axes of `base`, which needs only a shape, a dtype and slicing by every axis.

    Attributes:
        kept: The axes of `base` that it has, in its own order.
        taken: For each axis of `base`, the index at which it is held if it is not kept.
    """

    base: Any
    kept: tuple[int, ...]
    taken: tuple[int, ...]

    @classmethod
    def of(cls, base: Any) -> Self:
        return cls(base, tuple(range(len(base.shape))), (0,) * len(base.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(self.base.shape[axis]) for axis in self.kept)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.base.dtype).newbyteorder("=")

    @property
    def chunk(self) -> tuple[int, ...] | None:
        """The piece that the file is stored in, if it has such pieces."""
        chunks = getattr(self.base, "chunks", None)
        return chunks and tuple(chunks[axis] for axis in self.kept)

    def take(self, index: int, axis: int) -> Self:
        taken = list(self.taken)
        taken[self.kept[axis]] = index
        return replace(self, kept=self.kept[:axis] + self.kept[axis + 1 :], taken=tuple(taken))

    def transpose(self, order: Sequence[int]) -> Self:
        return replace(self, kept=tuple(self.kept[axis] for axis in order))

    def __getitem__(self, region: Region) -> Volume:
        shape, batch = shape_of(region), [side * _CHUNKS_A_SIDE for side in self.chunk or ()]
        if not batch or all(map(le, shape, batch)):
            return self._read(region)
        values = np.empty(shape, self.dtype)
        for part in regions(shape, batch):
            sides = zip(part, region, strict=True)
            values[part] = self._read(
                tuple(slice(s.start + r.start, s.stop + r.start) for s, r in sides)
            )
        return values

    def _read(self, region: Region) -> Volume:
        sides = dict(zip(self.kept, region, strict=True))
        key = tuple(sides.get(axis, slice(at, at + 1)) for axis, at in enumerate(self.taken))
        others = [axis for axis in range(len(key)) if axis not in sides]
        values = np.asarray(self.base[key]).transpose(*others, *self.kept)
        return np.ascontiguousarray(values.reshape(shape_of(region)), dtype=self.dtype)


@dataclass(frozen=True, eq=False)
class Brightest:
    """Each pixel's brightest colour, of an array that has the colours and any alpha last."""

    colours: View

    @property
    def shape(self) -> tuple[int, ...]:
        return self.colours.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.colours.dtype

    def __getitem__(self, region: Region) -> Volume:
        count = self.colours.shape[-1]
        return self.colours[(*region, slice(0, count - (count in (2, 4))))].max(axis=-1)


@dataclass(frozen=True, eq=False)
class Parts:
    """Arrays of one shape as a single one, whose first axes choose among them.

    Attributes:
        shape: Its last sides may be shorter than the parts', whose padding is then left out.
        dtype: What the parts' values are cast to.
        parts: By their index along the first axes.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    parts: Mapping[tuple[int, ...], Any]

    @property
    def chunks(self) -> tuple[int, ...] | None:
        index, part = next(iter(self.parts.items()))
        return part.chunks and (1,) * len(index) + part.chunks

    def __getitem__(self, region: Region) -> Volume:
        split, values = len(next(iter(self.parts))), np.empty(shape_of(region), self.dtype)
        wanted = product(*(range(side.start, side.stop) for side in region[:split]))
        for place, index in zip(np.ndindex(values.shape[:split]), wanted, strict=True):
            values[place] = self.parts[index][region[split:]]
        return values


@dataclass(frozen=True, eq=False)
class Pages:
    """An array whose file yields one page at a time.

    Attributes:
        page_axes: How many of the last axes a page has.
        read_page: Takes its number, in raster order.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    page_axes: int
    read_page: Callable[[int], Volume]

    @classmethod
    def raw(
        cls, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, page_axes: int = 2
    ) -> Self:
        """Pages that lie uncompressed in a file, one after the other."""
        count = math.prod(shape[-page_axes:])

        def read_page(number: int) -> Volume:
            return np.fromfile(path, dtype, count, offset=offset + number * count * dtype.itemsize)

        return cls(shape, dtype, page_axes, read_page)

    def __getitem__(self, region: Region) -> Volume:
        split = len(self.shape) - self.page_axes
        values = np.empty(shape_of(region), self.dtype)
        wanted = product(*(range(side.start, side.stop) for side in region[:split]))
        for place, index in zip(np.ndindex(values.shape[:split]), wanted, strict=True):
            page = self.read_page(
                int(np.ravel_multi_index(index, self.shape[:split])) if split else 0
            )
            values[place] = page.reshape(self.shape[split:])[region[split:]]
        return values
