"""Which voxels are foreground, by a given threshold or by one found from the volume."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import InputError
from neurolight.morphology.tracing.contrast import (
    NOISE_SIGMAS,
    Background,
    Contrast,
    median_and_spread,
)
from neurolight.morphology.tracing.foreground import Floats, Foreground, is_flooded

# As shares of a well-stained neurite's contrast.
_FAINT = 0.15
_TIP = 0.225

_SURE_SIGMAS = (6.0, 10.0)
_BLUR = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class Signal:
    """The foreground, and three rising levels of contrast above the background.

    Attributes:
        faint: The threshold. A path may run through whatever is above it.
        tip: A branch must end above this, or the glow round bright neurites would sprout twigs.
        sure: A tree must reach this somewhere, or it may be noise.
    """

    foreground: Foreground
    faint: float
    tip: float
    sure: float

    @classmethod
    def find(cls, stack: Volume, aspect: Floats, threshold: float | None) -> Self:
        if threshold is not None:
            return cls._above(stack, aspect, threshold)
        low, high = stack.min(), stack.max()
        if all(((plane == low) | (plane == high)).all() for plane in stack):
            return cls._above(stack, aspect, float(low) / 2 + float(high) / 2)
        return cls._standing_out(stack, aspect)

    def without_specks(self, min_voxels: int) -> Self:
        return replace(self, foreground=self.foreground.without_specks(min_voxels))

    @classmethod
    def _above(cls, stack: Volume, aspect: Floats, threshold: float) -> Self:
        if np.isnan(threshold):
            raise InputError("the threshold is not a number; give one, or none to have it found")
        flat = [np.empty(0, np.int64)]
        if not is_flooded(sum(np.count_nonzero(plane > threshold) for plane in stack), stack.size):
            flat += [np.flatnonzero(p > threshold) + z * p.size for z, p in enumerate(stack)]
        voxels = np.unravel_index(np.concatenate(flat), stack.shape)
        median = median_and_spread(stack)[0]
        background = median if median < threshold else float(stack.min())
        contrast = stack[voxels].astype(np.float64) - background
        level = threshold - background
        foreground = Foreground(np.column_stack(voxels), contrast, stack.shape, aspect)
        return cls(foreground, level, level, level)

    @classmethod
    def _standing_out(cls, stack: Volume, aspect: Floats) -> Self:
        background = Background.under(stack)
        contrast = Contrast.of(stack, background, np.zeros(3))
        if _FAINT * contrast.bright < NOISE_SIGMAS * contrast.noise:
            # Noise hides the faint neurites: blur in proportion to how far it overtops them.
            excess = NOISE_SIGMAS * contrast.noise / (_FAINT * max(contrast.bright, contrast.noise))
            blur = np.clip(excess / 3, *_BLUR) / np.sqrt(aspect) * np.greater(stack.shape, 1)
            contrast = Contrast.of(stack, background, blur)

        noise, bright = contrast.noise, contrast.bright
        faint = max(NOISE_SIGMAS * noise, _FAINT * bright)
        tip = max(faint, _TIP * bright)
        sure = max(tip, float(np.clip(bright, *np.multiply(_SURE_SIGMAS, noise))))
        keep = contrast.values > faint
        keep &= not is_flooded(int(keep.sum()), stack.size)
        voxels = np.column_stack(np.unravel_index(contrast.flat[keep], stack.shape))
        values = contrast.values[keep].astype(np.float64)
        return cls(Foreground(voxels, values, stack.shape, aspect), faint, tip, sure)
