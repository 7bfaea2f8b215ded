"""Intensities as a network sees them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume

_VOXELS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Normalisation:
    """Zero mean and unit variance over a whole volume.

    Statistics of single cubes would blow up the noise in empty ones, and leave seams.
    """

    mean: float
    std: float

    @classmethod
    def of(cls, volume: Volume) -> Self:
        """Measure `volume`, without a float copy of all of it."""
        mean = float(volume.mean(dtype=np.float64))
        slabs = np.array_split(volume, min(len(volume), volume.size // _VOXELS_AT_ONCE + 1))
        squares = sum(float(np.square(slab - np.float64(mean)).sum()) for slab in slabs)
        return cls(mean, (squares / volume.size) ** 0.5 or 1.0)

    def __call__(self, block: Volume) -> NDArray[np.float32]:
        return (block.astype(np.float32) - np.float32(self.mean)) / np.float32(self.std)
