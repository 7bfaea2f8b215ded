"""The levels that the Hessian filter reads off an image, in place of the paper's constants."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from skimage.filters import threshold_otsu

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Volume
from neurolight.filters.background import Background, flatten
from neurolight.filters.curvature import eigenvalues, noise_gain, smooth
from neurolight.filters.noise import background_noise, masked_noise, tile_noise

_FINE_SCALES = (1.0, 1.4, 2.0)

# A level must clear so many standard deviations of noise, and such a share of a bright neurite.
_FAINT_SIGMAS, _FAINT_SHARE = 3.5, 0.15
_SURE_SIGMAS, _SURE_SHARE = 6.0, 0.2
_SHARP_SIGMAS = 4.5

_LOCAL_SLACK = 0.9
"""One tile's estimate of the noise is rough."""


class FixedLevels(NamedTuple):
    """The numbers of `Levels`, to filter one part of a volume by those of another."""

    scale: float
    noise: float
    bright: float
    curvature: float


@dataclass(frozen=True, eq=False)
class Levels:
    """A stack minus its background, and what stands out of it at one scale.

    Attributes:
        smoothed: `contrast` at this scale. The levels below refer to it.
        noise: The background's standard deviation.
        bright: The height of a well-stained neurite; infinite if nothing rises above the noise.
        curvature: The Hessian's norm in such a neurite.
    """

    contrast: Float32Array
    scale: float
    smoothed: Float32Array
    noise: float
    bright: float
    curvature: float

    @property
    def fixed(self) -> FixedLevels:
        return FixedLevels(*map(float, (self.scale, self.noise, self.bright, self.curvature)))

    @property
    def faint(self) -> float:
        """Foreground lies above this: the paper's I1."""
        return max(_FAINT_SIGMAS * self.noise, _FAINT_SHARE * self.bright)

    @property
    def high(self) -> float:
        """A soma lies above this: the paper's I2."""
        return max(_SURE_SIGMAS * self.noise, self.bright / 2)

    @property
    def is_mostly_noise(self) -> bool:
        """Whether even the brighter part of the foreground could be noise."""
        return self.bright < _SURE_SIGMAS * self.noise

    def are_sure(self, flat: Indices, aspect: Floats) -> Mask:
        """Which of some voxels are too high to be noise, and too sharp to be haze."""
        shape, heights = self.smoothed.shape, self.smoothed.take(flat)
        bends = -eigenvalues(self.smoothed, flat, self.scale, aspect).sum(axis=1)
        # In smoothed white noise, the Hessian's trace varies more than the height by this factor.
        ndim = 2 if shape[0] == 1 else 3
        bends /= np.sqrt(ndim * (ndim + 2) / 4)
        max_noise = np.minimum(heights / _SURE_SIGMAS, bends / _SHARP_SIGMAS)
        sure = (max_noise > self.noise) & (heights > _SURE_SHARE * self.bright)
        # Shot noise grows with the background, so each voxel must also clear the local noise.
        local = tile_noise(self.contrast, flat[sure]) * noise_gain(shape, self.scale, aspect)
        sure[sure] = max_noise[sure] > _LOCAL_SLACK * local
        return sure

    @classmethod
    def of(cls, stack: Volume, background: Background, aspect: Floats, scale: float | None) -> Self:
        """Without a `scale`, smooth just enough to lift faint neurites out of the noise."""
        contrast = flatten(stack, background, aspect)
        white = masked_noise(stack) if background.padding is None else 0.0
        for tried in _FINE_SCALES if scale is None else [scale]:
            smoothed = smooth(contrast, tried, aspect)
            offset, noise = background_noise(smoothed, background.imaged)
            smoothed -= offset
            noise = max(noise, white * noise_gain(stack.shape, tried, aspect))
            bright, curvature = _bright_neurite(smoothed, noise, tried, aspect)
            if _FAINT_SIGMAS * noise <= _FAINT_SHARE * bright < np.inf:
                break
        return cls(contrast, tried, smoothed, noise, bright, curvature)

    @classmethod
    def fixed_at(
        cls, known: FixedLevels, stack: Volume, background: Background, aspect: Floats
    ) -> Self:
        """With only the background taken from the stack itself."""
        scale, *levels = known
        contrast = flatten(stack, background, aspect)
        smoothed = smooth(contrast, scale, aspect)
        smoothed -= background_noise(smoothed, background.imaged)[0]
        return cls(contrast, scale, smoothed, *levels)


def _bright_neurite(
    smoothed: Float32Array, noise: float, scale: float, aspect: Floats
) -> tuple[float, float]:
    """The mean height and Hessian norm of the brighter of Otsu's two classes of neurite voxels."""
    flat = np.flatnonzero(smoothed > max(_FAINT_SIGMAS * noise, smoothed.max() / 100))
    if not flat.size:
        return np.inf, np.inf
    heights, values = smoothed.take(flat), eigenvalues(smoothed, flat, scale, aspect)
    # A soma would outweigh the neurites. It is flat for its height, or bends in every direction.
    along, across = (values[:, 1], values[:, 2]) if len(smoothed) == 1 else values[:, :2].T
    thin = (values[:, 2] < -heights / 10) & (abs(along) < -across / 4)
    if thin.any():
        heights, values = heights[thin], values[thin]
    upper = heights >= threshold_otsu(heights.astype(np.float64))
    return float(heights[upper].mean()), float(np.linalg.norm(values[upper], axis=1).mean())
