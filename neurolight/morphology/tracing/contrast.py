"""What stands out of an image's uneven background and of its noise."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.filters import threshold_otsu

from neurolight.arrays import Mask, Volume
from neurolight.morphology.tracing.foreground import Floats, Indices

NOISE_SIGMAS = 4.0
"""Gaussian noise passes this in 3 voxels of 100,000."""

_BLOCK = 4
_WINDOW = 9
"""In blocks. What is wider than this window, and not very bright, is background."""

_THIN = 8
_SLAB_VOXELS = 2**23


@dataclass(frozen=True, eq=False)
class Background:
    """The slowly varying part of a stack.

    Attributes:
        blocks: Its level in each block of each slice, (z, y / 4, x / 4).
        headroom: How far the brightest blocks rise above its median.
    """

    blocks: NDArray[np.float32]
    headroom: float

    @classmethod
    def under(cls, stack: Volume) -> Self:
        means = np.stack([_block_means(plane) for plane in stack])
        blocks = np.stack([_floor(plane) for plane in means])
        # An opening follows the troughs of noise and cuts off the background's own hills, so it
        # serves only to clip the neurites out of a local mean.
        offset, noise = median_and_spread(means - blocks)
        clipped = np.minimum(means, blocks + (offset + 3 * noise), out=blocks)
        blocks = ndimage.gaussian_filter(clipped, (0, 1.7, 1.7), mode="nearest")
        level, unevenness = median_and_spread(blocks)
        # Two blocks side by side, because one may hold a hot pixel.
        headroom = float(np.minimum(means[..., 1:], means[..., :-1]).max(initial=level)) - level
        # A soma can be wider than the window.
        return cls(np.minimum(blocks, level + max(4 * unevenness, headroom / 2)), headroom)

    def subtracted(self, stack: Volume, planes: slice) -> NDArray[np.float32]:
        _, height, width = stack.shape
        level = self.blocks[planes].repeat(_BLOCK, 1).repeat(_BLOCK, 2)[:, :height, :width]
        return np.subtract(stack[planes], level, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Contrast:
    """The voxels that rise above the noise, and by how much they rise above the background.

    Attributes:
        flat: Their indices in the flattened stack, ascending.
        noise: The background's standard deviation.
        bright: The contrast of a well-stained neurite.
    """

    flat: Indices
    values: NDArray[np.float32]
    noise: float
    bright: float

    @classmethod
    def of(cls, stack: Volume, background: Background, blur: Floats) -> Self:
        """Measure slab by slab, after a Gaussian blur of `blur` voxels along (z, y, x)."""
        thickness, halo = max(8, _SLAB_VOXELS // stack[0].size), int(3 * blur[0] + 0.5)
        flat, values, thin, noises = [], [], [], []
        for start in range(0, len(stack), thickness):
            first = max(start - halo, 0)
            slab = background.subtracted(stack, slice(first, start + thickness + halo))
            if blur.any():
                # Mirroring at the faces would average fewer voxels there, and let noise through.
                slab = ndimage.gaussian_filter(slab, blur, mode="constant", truncate=3)
            slab = slab[start - first :][:thickness]
            offset, noise = median_and_spread(slab)
            slab -= offset
            found = np.flatnonzero(slab > max(NOISE_SIGMAS * noise, background.headroom / 100))
            flat.append(found + start * stack[0].size)
            values.append(slab.take(found))
            thin.append(_is_thin(slab, found))
            noises.append(noise)
        contrasts, is_thin = np.concatenate(values), np.concatenate(thin)
        bright = _upper_mean(contrasts[is_thin] if is_thin.any() else contrasts)
        return cls(np.concatenate(flat), contrasts, float(np.median(noises)), bright)


def median_and_spread(values: Volume) -> tuple[float, float]:
    """The background's level and standard deviation, from a sample.

    The spread is read off the upper side, since detectors and users clip the lower one at 0.
    """
    count = min(values.size, 100_000)
    sample = values.flat[np.random.default_rng(0).integers(values.size, size=count)]
    median, one_sigma_up = np.quantile(sample.astype(np.float64), [0.5, 0.841])
    return float(median), float(one_sigma_up - median)


def _block_means(plane: Volume) -> NDArray[np.float32]:
    padded = np.pad(plane, [(0, -side % _BLOCK) for side in plane.shape], mode="edge")
    rows = padded.reshape(-1, _BLOCK, padded.shape[1]).sum(axis=1, dtype=np.float32)
    return np.mean([rows[:, column::_BLOCK] for column in range(_BLOCK)], axis=0) / _BLOCK


def _floor(means: NDArray[np.float32]) -> NDArray[np.float32]:
    """The grey opening. The padding lets it climb a slope right up to the border."""
    padded = np.pad(ndimage.gaussian_filter(means, 0.7, mode="nearest"), _WINDOW, mode="edge")
    return ndimage.grey_opening(padded, _WINDOW)[_WINDOW:-_WINDOW, _WINDOW:-_WINDOW]


def _is_thin(slab: NDArray[np.float32], flat: Indices) -> Mask:
    """Which voxels are as wide as a neurite: more than a hot pixel, less than a soma."""
    half = slab.take(flat) / 2

    def lit(y: int, x: int) -> Mask:
        return slab.take(flat + y * slab.shape[2] + x, mode="clip") > half

    joined = np.any([lit(y, x) for y, x in product((-1, 0, 1), repeat=2) if y or x], axis=0)
    return joined & ~((lit(-_THIN, 0) | lit(_THIN, 0)) & (lit(0, -_THIN) | lit(0, _THIN)))


def _upper_mean(values: NDArray[np.float32]) -> float:
    """The mean of the brighter of Otsu's two classes."""
    if not values.size:
        return 0.0
    precise = values.astype(np.float64)
    return float(precise[precise >= threshold_otsu(precise)].mean())
