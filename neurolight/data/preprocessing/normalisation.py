"""The normalisations. To add one, write its class here and name it in `NORMALISATIONS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from neurolight.arrays import Volume
from neurolight.data.preprocessing.local_contrast import LocalContrast
from neurolight.filters.patches import Patches
from neurolight.volumes.blocks import AnyVolume, Region, blocks

_PERCENTILES = (1.0, 99.9)
_QUANTILES = 4096


@dataclass(frozen=True)
class Curve(ABC):
    """Maps all of a volume's intensities by one curve. Its fields are stored as JSON."""

    @classmethod
    @abstractmethod
    def of(cls, volume: AnyVolume, *, original: AnyVolume | None = None) -> Self:
        """Measure a whole volume, which may have been resampled from an `original`."""

    @abstractmethod
    def __call__(self, block: Volume) -> NDArray[np.float32]:
        """The normalised voxels."""

    @staticmethod
    @abstractmethod
    def describe(axes: int) -> dict[str, Any]:
        """What another program needs to do the same."""

    @staticmethod
    def standardised(block: Volume) -> Volume:
        """Normalised voxels on a scale where noise is bell-shaped and a soma is above 4."""
        return block

    def reader(self, volume: AnyVolume) -> Callable[[Region], NDArray[np.float32]]:
        return lambda region: self(volume[region])


@dataclass(frozen=True)
class MeanVariance(Curve):
    """Zero mean and unit variance over a whole volume.

    Statistics of single cubes would blow up the noise in empty ones, and leave seams.
    """

    mean: float
    std: float

    @classmethod
    def of(cls, volume: AnyVolume, *, original: AnyVolume | None = None) -> Self:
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
        voxels = block.astype(np.float32)
        voxels -= np.float32(self.mean)
        voxels /= np.float32(self.std)
        return voxels

    @staticmethod
    def describe(axes: int) -> dict[str, Any]:
        return {"subtract": "volume_mean", "divide_by": "volume_std"}


@dataclass(frozen=True)
class Percentiles(Curve):
    """A low percentile becomes 0 and a high one 1. Nothing is clipped."""

    low: float
    high: float

    @classmethod
    def of(cls, volume: AnyVolume, *, original: AnyVolume | None = None) -> Self:
        low, high = np.percentile(Patches.of(volume).voxels, _PERCENTILES).tolist()
        if high == low:  # nearly all of it is a constant background
            high = float(volume.max())
        return cls(low, high if high > low else low + max(abs(low), 1))

    def __call__(self, block: Volume) -> NDArray[np.float32]:
        return MeanVariance(self.low, self.high - self.low)(block)

    @staticmethod
    def standardised(block: Volume) -> Volume:
        return block * 8

    @staticmethod
    def describe(axes: int) -> dict[str, Any]:
        return {
            "formula": "(image - low) / (high - low)",
            "percentiles": _PERCENTILES,
            "high_if_equal_to_low": "volume_max",
        }


@dataclass(frozen=True)
class Equalisation(Curve):
    """Histogram equalisation: a voxel's rank from 0 to 1, among those above the darkest value.

    Leaving that value out keeps the whole range for an image whose background is zero.
    """

    levels: tuple[float, ...]
    ranks: tuple[float, ...]

    @classmethod
    def of(cls, volume: AnyVolume, *, original: AnyVolume | None = None) -> Self:
        sample = np.sort(Patches.of(volume).voxels, axis=None)
        darkest = float(sample[0])
        if not (rest := sample[sample > darkest]).size:
            return cls((darkest, max(float(volume.max()), np.nextafter(darkest, np.inf))), (0, 1))
        levels = np.unique(rest[np.linspace(0, rest.size - 1, _QUANTILES).astype(int)])
        ranks = np.searchsorted(rest, levels, side="right") / rest.size
        return cls((darkest, *levels.tolist()), (0.0, *ranks.tolist()))

    def __call__(self, block: Volume) -> NDArray[np.float32]:
        block = block.astype(np.float32, copy=False)
        return np.interp(block, self.levels, self.ranks).astype(np.float32)

    @staticmethod
    def standardised(block: Volume) -> Volume:
        return 2 * ndtri(np.clip(block, 0.001, 0.999))

    @staticmethod
    def describe(axes: int) -> dict[str, Any]:
        return {"formula": "(cdf(image) - cdf(volume_min)) / (1 - cdf(volume_min))"}


Normalisation: TypeAlias = Curve | LocalContrast
"""With what it has measured of one volume."""

NORMALISATIONS: dict[str, type[Normalisation]] = {
    "mean_variance": MeanVariance,
    "local": LocalContrast,
    "percentiles": Percentiles,
    "equalise": Equalisation,
}
NormalisationName: TypeAlias = Literal[*NORMALISATIONS]  # type: ignore[valid-type]
