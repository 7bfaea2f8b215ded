"""The levels that the Hessian filter reads off an image, in place of the paper's constants."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from skimage.filters import threshold_otsu

from neurolight.arrays import Mask
from neurolight.filters.curvature import Singles, eigenvalues, smooth
from neurolight.morphology.tracing.background import median_and_spread

_FINEST = (1.0, 1.4, 2.0)
_NOISE_SIGMAS = 3.5
_SURE_SIGMAS = 6.0
_FAINT = 0.15
_SURE = 0.3
_THIN = 0.1


@dataclass(frozen=True, eq=False)
class Levels:
    """A stack smoothed at one scale and counted from its background, and what stands out of it.

    Attributes:
        noise: The background's standard deviation.
        bright: The contrast of a well-stained neurite.
        curvature: The Hessian's norm in such a neurite.
    """

    scale: float
    smoothed: Singles
    noise: float
    bright: float
    curvature: float

    @property
    def faint(self) -> float:
        """Foreground is what lies above this: the paper's I1."""
        return max(_NOISE_SIGMAS * self.noise, _FAINT * self.bright)

    @property
    def sure(self) -> float:
        """A neurite reaches this somewhere, and noise does not."""
        return max(_SURE_SIGMAS * self.noise, _SURE * self.bright)

    @classmethod
    def at_finest_scale(cls, contrast: Singles, imaged: Mask, aspect: NDArray[np.float64]) -> Self:
        """Smooth no more than it takes to lift faint neurites out of the noise."""
        for scale in _FINEST:
            levels = cls.at(scale, contrast, imaged, aspect)
            if _NOISE_SIGMAS * levels.noise <= _FAINT * levels.bright:
                break
        return levels

    @classmethod
    def at(cls, scale: float, contrast: Singles, imaged: Mask, aspect: NDArray[np.float64]) -> Self:
        smoothed = smooth(contrast, scale, aspect)
        offset, noise = median_and_spread(smoothed, imaged)
        smoothed -= offset
        flat = np.flatnonzero(smoothed > max(_NOISE_SIGMAS * noise, smoothed.max() / 100))
        heights = smoothed.take(flat)
        values = eigenvalues(smoothed, flat, scale, aspect)
        # A soma would outweigh the neurites, and is flat for its height.
        thin = values[:, 2] < -_THIN * heights
        if thin.any():
            heights, values = heights[thin], values[thin]
        if not heights.size:
            return cls(scale, smoothed, noise, np.inf, np.inf)
        upper = heights >= threshold_otsu(heights.astype(np.float64))
        curvature = np.linalg.norm(values[upper], axis=1).mean()
        return cls(scale, smoothed, noise, float(heights[upper].mean()), float(curvature))
