"""An even sample of a volume, from which to tell its intensities without reading all of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.volumes.blocks import AnyVolume

_LEAST_PLANES = 16


@dataclass(frozen=True, eq=False)
class Patches:
    """Squares of the plane on a regular lattice, which reaches the edges of the image.

    They depend on the volume's shape alone, and not on how its file is laid out.

    Attributes:
        voxels: (planes, rows of patches, columns of patches, y, x).
    """

    voxels: NDArray[np.float32]

    @classmethod
    def of(cls, volume: AnyVolume, *, side: int = 32, most: int = 2048) -> Self:
        depth, height, width = (1, *volume.shape)[-3:]
        rows, columns = math.ceil(height / side), math.ceil(width / side)
        planes = min(depth, max(most // (rows * columns), _LEAST_PLANES))
        each = most // planes
        rows = min(rows, max(math.isqrt(each), each // columns))
        columns = min(columns, each // rows)
        across = _starts(width, side, columns)[:, None] + np.arange(min(side, width))
        strips = [
            strip[:, across].swapaxes(0, 1)
            for z in _starts(depth, 1, planes).tolist()
            for strip in _strips(volume, z, _starts(height, side, rows).tolist(), side)
        ]
        return cls(np.array(strips, np.float32).reshape(planes, rows, *strips[0].shape))

    @property
    def squares(self) -> NDArray[np.float32]:
        """(patches, y, x)."""
        return self.voxels.reshape(-1, *self.voxels.shape[-2:])

    @property
    def edges(self) -> list[NDArray[np.float32]]:
        """The voxels along each of the four edges of the planes."""
        voxels = self.voxels
        return [voxels[:, i, :, i] for i in (0, -1)] + [voxels[:, :, i, :, i] for i in (0, -1)]


def _strips(volume: AnyVolume, z: int, rows: list[int], side: int) -> Iterator[Volume]:
    plane: Any = (z,)[3 - volume.ndim :]
    chunk, height = getattr(volume, "chunk", None), volume.shape[-2]
    if chunk is None or chunk[-2] >= height or len(rows) * side >= height:
        whole = volume[plane]  # or each strip would decode it again
        return (whole[y : y + side] for y in rows)
    return (volume[*plane, y : y + side] for y in rows)


def _starts(length: int, side: int, count: int) -> NDArray[np.int64]:
    return np.linspace(0, max(length - side, 0), count).round().astype(np.int64)
