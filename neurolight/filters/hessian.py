"""DDeep3M+'s adaptive Hessian filter."""

import math
from dataclasses import dataclass

import edt
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.errors import InputError
from neurolight.filters.curvature import Singles, eigenvalues, reach, smooth, tubeness
from neurolight.filters.levels import Levels
from neurolight.filters.regions import label_voxels, mask_of
from neurolight.morphology.tracing.background import Background
from neurolight.morphology.tracing.foreground import as_stack

_SOMA = 3.0
_R = 0.02

@dataclass(frozen=True, kw_only=True)
class HessianFilter:
    """Frangi's response at a scale that follows each neurite's thickness, with somata filled.

    Every threshold is found from the image, so gain, offset and bit depth do not matter.

    Args:
        scale: One Gaussian sigma for the whole image, in voxels along x. By default the noise sets
            the finest scale, and the distance transform chooses coarser ones in thick neurites.
        alpha: Frangi's tolerance of plates.
        beta: Frangi's tolerance of blobs.
        min_length: `segment` drops pieces that span less than this, in voxels along x.
    """

    scale: float | None = None
    alpha: float = 0.3
    beta: float = 0.5
    min_length: float = 12.0

    def __post_init__(self) -> None:
        for name in ("scale", "alpha", "beta"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"the Hessian filter's {name} is {value}; give a positive number")

    def enhance(self, volume: Volume, spacing: Spacing | None = None) -> Singles:
        """The response, from 0 to 1, of a (z, y, x) or (y, x) image that is bright on dark."""
        return self._respond(*as_stack(volume, spacing))[0].reshape(volume.shape)

    def segment(self, volume: Volume, spacing: Spacing | None = None) -> Mask:
        """The neurites and somata."""
        stack, aspect = as_stack(volume, spacing)
        response, levels = self._respond(stack, aspect)
        flat, labels = label_voxels(response > _R)
        count = labels.max(initial=0) + 1
        points = np.column_stack(np.unravel_index(flat, stack.shape)) * aspect
        low, high = np.full((count, 3), np.inf), np.zeros((count, 3))
        np.minimum.at(low, labels, points)
        np.maximum.at(high, labels, points)
        keep = np.linalg.norm(high - low, axis=1) >= self.min_length
        keep &= np.bincount(labels, levels.smoothed.take(flat) > levels.sure, count) > 0
        return mask_of(flat[keep[labels]], volume.shape)

    def _respond(self, stack: Volume, aspect: NDArray[np.float64]) -> tuple[Singles, Levels]:
        background = Background.under(stack)
        contrast = background.subtracted(stack, slice(None))
        if self.scale is None:
            levels = Levels.at_finest_scale(contrast, background.imaged, aspect)
        else:
            levels = Levels.at(self.scale, contrast, background.imaged, aspect)
        response = np.zeros(stack.shape, np.float32)
        flat = np.flatnonzero(levels.smoothed > levels.faint)
        if not flat.size:
            return response, levels
        values = eigenvalues(levels.smoothed, flat, levels.scale, aspect)
        if self.scale is None:
            octaves = np.floor(np.log2(_depths(flat, stack.shape, aspect) / (2 * levels.scale)))
            for octave in range(1, min(int(octaves.max()), 2) + 1):
                scale, chosen = levels.scale * 2**octave, octaves >= octave
                box, inside = _crop(flat[chosen], stack.shape, reach(scale, aspect))
                values[chosen] = eigenvalues(smooth(contrast[box], scale, aspect), inside, scale, aspect)
        shape = tubeness(values, planar=len(stack) == 1, alpha=self.alpha, beta=self.beta)
        strength = np.linalg.norm(values, axis=1) / (levels.curvature / 2)
        response.put(flat, shape * -np.expm1(-(strength**2) / 2))
        high = flat[levels.smoothed.take(flat) > levels.bright / 2]
        if high.size:
            depths = _depths(high, stack.shape, aspect)
            response.put(high[depths > _SOMA * levels.scale], 1)
        return response, levels


def _crop(flat, shape, margin):
    points = np.column_stack(np.unravel_index(flat, shape))
    low, high = np.maximum(points.min(0) - margin, 0), np.minimum(points.max(0) + margin + 1, shape)
    return tuple(map(slice, low, high)), np.ravel_multi_index((points - low).T, high - low)


def _depths(flat, shape, aspect):
    box, inside = _crop(flat, shape, 1)
    mask = mask_of(inside, tuple(side.stop - side.start for side in box))
    return edt.edt(mask, anisotropy=tuple(aspect)).take(inside)
