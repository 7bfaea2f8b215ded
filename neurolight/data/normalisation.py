"""Intensities as a network sees them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.blocks import AnyVolume, blocks


@dataclass(frozen=True)
class Normalisation:
    """Zero mean and unit variance over a whole volume.

    Statistics of single cubes would blow up the noise in empty ones, and leave seams.
    """

    mean: float
    std: float

    @classmethod
    def of(cls, volume: AnyVolume) -> Self:
        """Measure `volume` in one pass, a block at a time."""
        moments = [
            (block.size, block.mean(dtype=np.float64), block.var(dtype=np.float64))
            for _, block in blocks(volume)
        ]
        sizes, means, variances = np.transpose(moments)
        mean = float(np.average(means, weights=sizes))
        variance = float(np.average(variances + (means - mean) ** 2, weights=sizes))
        is_constant = not variances.any() and means.min() == means.max()
        return cls(float(means[0]), 1.0) if is_constant else cls(mean, variance**0.5)

    def __call__(self, block: Volume) -> NDArray[np.float32]:
        return (block.astype(np.float32) - np.float32(self.mean)) / np.float32(self.std)
