"""What stands out of an image's uneven background and of its noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.filters import threshold_otsu

from neurolight.arrays import Floats, Indices, Mask, Volume
from neurolight.filters.background import Background
from neurolight.filters.noise import background_noise

NOISE_SIGMAS = 4.0
"""Gaussian noise passes this in 3 voxels of 100,000."""

_THIN = 8
_COMPASS = np.array([(np.sin(turn), np.cos(turn)) for turn in np.arange(8) * np.pi / 4])
_SLAB_VOXELS = 2**23


@dataclass(frozen=True, eq=False)
class Contrast:
    """The voxels that rise above the noise, and by how much they rise above the background.

    Attributes:
        flat: Their indices in the flattened stack, ascending.
        noise: The background's standard deviation.
        bright: The contrast of a well-stained neurite.
        brightest: The highest that any neurite reaches. Hot pixels and somata may lie above it.
    """

    flat: Indices
    values: NDArray[np.float32]
    noise: float
    bright: float
    brightest: float

    @classmethod
    def of(cls, stack: Volume, background: Background, blur: Floats, cap: float = np.inf) -> Self:
        """Measure slab by slab, after a Gaussian blur of `blur` voxels along (z, y, x).

        Args:
            cap: The most contrast that goes into the blur, which would turn a hot pixel into a
                stub of very bright neurite.
        """
        thickness, halo = max(8, _SLAB_VOXELS // stack[0].size), int(3 * blur[0] + 0.5)
        flat, values, thin, noises = [], [], [], []
        for start in range(0, len(stack), thickness):
            first = max(start - halo, 0)
            slab = background.subtracted(stack, slice(first, start + thickness + halo))
            if blur.any():
                np.minimum(slab, cap, out=slab)
                # Mirroring at the faces would average fewer voxels there, and let noise through.
                slab = ndimage.gaussian_filter(slab, blur, mode="constant", truncate=3)
            slab = slab[start - first :][:thickness]
            offset, noise = background_noise(slab, background.imaged[start : start + thickness])
            slab -= offset
            found = np.flatnonzero(slab > max(NOISE_SIGMAS * noise, background.headroom / 100))
            flat.append(found + start * stack[0].size)
            values.append(slab.take(found))
            thin.append(_is_thin(slab, found))
            noises.append(noise)
        contrasts, is_thin = np.concatenate(values), np.concatenate(thin)
        neurites = contrasts[is_thin] if is_thin.any() else contrasts
        brightest = float(neurites.max()) if neurites.size else np.inf
        noise = float(np.median(noises))
        return cls(np.concatenate(flat), contrasts, noise, _upper_mean(neurites), brightest)


def _is_thin(slab: NDArray[np.float32], flat: Indices) -> Mask:
    """Which voxels are as wide as a neurite: more than a hot pixel, less than a soma."""
    half = slab.take(flat) / 2

    def lit_around(distance: int) -> Indices:
        steps = np.rint(distance * _COMPASS).astype(np.int64) @ (slab.shape[2], 1)
        return np.sum([slab.take(flat + step, mode="clip") > half for step in steps], axis=0)

    # A neurite goes on in two directions. Even at its rim, a soma lies in three.
    return (lit_around(1) > 0) & (lit_around(_THIN) <= 2)


def _upper_mean(values: NDArray[np.float32]) -> float:
    """The mean of the brighter of Otsu's two classes."""
    if not values.size:
        return 0.0
    precise = values.astype(np.float64)
    return float(precise[precise >= threshold_otsu(precise)].mean())
