"""The levels that the Hessian filter reads off an image, in place of the paper's constants."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from skimage.filters import threshold_otsu

from neurolight.arrays import Mask, Volume
from neurolight.filters.curvature import Singles, eigenvalues, noise_gain, smooth
from neurolight.morphology.tracing.background import Background, median_and_spread

_FINE_SCALES = (1.0, 1.4, 2.0)

# A level must clear so many standard deviations of noise, and such a share of a bright neurite.
_FAINT_SIGMAS, _FAINT_SHARE = 3.5, 0.15
_SURE_SIGMAS, _SURE_SHARE = 6.0, 0.3
_SHARP_SIGMAS = 4.5

_HAZE_SCALE = 6.0
_SAMPLE_VOXELS = 2**21


@dataclass(frozen=True, eq=False)
class Levels:
    """A stack counted from its background, and what stands out of it at one scale.

    Attributes:
        smoothed: `contrast` at this scale. The levels below refer to it.
        noise: The background's standard deviation.
        bright: The height of a well-stained neurite; infinite if nothing rises above the noise.
        curvature: The Hessian's norm in such a neurite.
    """

    contrast: Singles
    scale: float
    smoothed: Singles
    noise: float
    bright: float
    curvature: float

    @property
    def faint(self) -> float:
        """Foreground lies above this: the paper's I1."""
        return max(_FAINT_SIGMAS * self.noise, _FAINT_SHARE * self.bright)

    @property
    def sure(self) -> float:
        """A neurite rises above this somewhere, and noise does not."""
        return max(_SURE_SIGMAS * self.noise, _SURE_SHARE * self.bright)

    @property
    def high(self) -> float:
        """A soma lies above this: the paper's I2."""
        return max(self.sure, self.bright / 2)

    @property
    def sharp(self) -> float:
        """Minus the Hessian's trace exceeds this somewhere in a neurite, and nowhere in haze."""
        ndim = 2 if len(self.smoothed) == 1 else 3
        # In smoothed white noise, the trace varies by this factor more than the height does.
        return _SHARP_SIGMAS * self.noise * float(np.sqrt(ndim * (ndim + 2) / 4))

    @classmethod
    def of(cls, stack: Volume, aspect: NDArray[np.float64], scale: float | None) -> Self:
        """Without a `scale`, smooth just enough to lift faint neurites out of the noise."""
        background = Background.under(stack)
        contrast, grain = background.subtracted(stack, slice(None)), _grain(stack)
        _remove_haze(contrast, background.imaged, aspect)
        for tried in _FINE_SCALES if scale is None else [scale]:
            smoothed = smooth(contrast, tried, aspect)
            offset, noise = median_and_spread(smoothed, background.imaged)
            smoothed -= offset
            noise = max(noise, grain * noise_gain(stack.shape, tried, aspect))
            bright, curvature = _bright_neurite(smoothed, noise, tried, aspect)
            if _FAINT_SIGMAS * noise <= _FAINT_SHARE * bright < np.inf:
                break
        return cls(contrast, tried, smoothed, noise, bright, curvature)


def _remove_haze(contrast: Singles, imaged: Mask, aspect: NDArray[np.float64]) -> None:
    """Subtract what is left of the background's hills: a local mean, with neurites clipped out."""
    smoothed = smooth(contrast, _FINE_SCALES[-1], aspect)
    offset, noise = median_and_spread(smoothed, imaged)
    if noise:
        smoothed -= offset
        smoothed.clip(-_FAINT_SIGMAS * noise, _FAINT_SIGMAS * noise, out=smoothed)
        contrast -= smooth(smoothed, _HAZE_SCALE, aspect)


def _grain(stack: Volume) -> float:
    """The white noise in the lit part of a stack that is mostly blank, and otherwise 0.

    A screened or thresholded stack has a background without noise, and noise in what was kept.
    """
    rows = stack.reshape(-1, stack.shape[2])
    chosen = np.random.default_rng(0).permutation(len(rows))[: _SAMPLE_VOXELS // rows.shape[1] + 1]
    rows = rows[chosen].astype(np.float32)
    lit = rows != np.median(rows)
    bends = np.diff(rows, 2)[lit[:, :-2] & lit[:, 1:-1] & lit[:, 2:]]
    if lit.mean() > 0.5 or not bends.size:
        return 0.0
    # A normal variable's median size is 0.6745 sigma, and a second difference has 6 variances.
    return float(np.median(np.abs(bends)) / 0.6745 / np.sqrt(6))


def _bright_neurite(
    smoothed: Singles, noise: float, scale: float, aspect: NDArray[np.float64]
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
