"""The uneven light under the neurites, estimated slice by slice on a coarse grid, and removed."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Float32Array, Mask, Volume
from neurolight.filters.curvature import smooth
from neurolight.filters.noise import background_noise, level_and_noise

BLOCK = 4
"""The side in pixels of the squares in which the background is estimated."""

_WINDOW = 9
"""In blocks. What is wider than this window, and not very bright, is background."""

_CLIP_SIGMAS = 5.0
_TISSUE_SHARE = 0.1
_NEURITE_SCALE, _HAZE_SCALE = 2.0, 6.0
_HAZE_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class Background:
    """The slowly varying part of a stack.

    Attributes:
        blocks: Its level in each block of each slice, (z, y / 4, x / 4).
        imaged: The blocks that are not the blank padding of a stitched, rotated or masked stack.
        headroom: How far the brightest blocks rise above its median.
        padding: The voxels that are known to be no part of the image.
    """

    blocks: NDArray[np.float32]
    imaged: Mask
    headroom: float
    padding: Mask | None = None

    @classmethod
    def under(cls, stack: Volume, padding: Mask | None = None) -> Self:
        means = np.stack([_block_means(plane) for plane in stack])
        if padding is None:
            imaged = _imaged(means)
        else:
            imaged = np.stack([_block_means(plane) == 0 for plane in padding])
        for plane, known in zip(means, imaged, strict=True):
            if known.any() and not known.all():
                nearest = ndimage.distance_transform_edt(~known, None, False, return_indices=True)
                plane[:] = plane[tuple(nearest)]
        blocks = np.stack([_floor(plane) for plane in means])
        # An opening follows the troughs of noise and cuts off the background's own hills, so it
        # serves only to clip the neurites out of a local mean.
        offset, noise = background_noise(means - blocks, imaged)
        clipped = np.minimum(means, blocks + (offset + _CLIP_SIGMAS * noise), out=blocks)
        blocks = ndimage.gaussian_filter(clipped, (0, 1.7, 1.7), mode="nearest")
        level, spread = level_and_noise(blocks[imaged])
        # Two blocks side by side, because one may hold a hot pixel.
        headroom = float(np.minimum(means[..., 1:], means[..., :-1]).max(initial=level)) - level
        # A soma can be wider than the window.
        blocks = np.minimum(blocks, level + max(4 * spread, headroom / 2))
        return cls(blocks, imaged, headroom, padding)

    def subtracted(self, stack: Volume, planes: slice) -> NDArray[np.float32]:
        _, height, width = stack.shape
        contrast = np.array(stack[planes], np.float32, order="C")
        for plane, level in zip(contrast, self.blocks[planes], strict=True):
            plane -= level.repeat(BLOCK, 1).repeat(BLOCK, 0)[:height, :width]
        if self.padding is not None:
            contrast[self.padding[planes]] = 0
        return contrast

    def filled(self, stack: Volume, planes: slice) -> NDArray[np.float32]:
        """A copy of some planes, with the background in place of any padding."""
        slab = np.array(stack[planes], np.float32, order="C")
        if self.padding is not None:
            levels = self.blocks[planes].repeat(BLOCK, 1).repeat(BLOCK, 2)
            levels = levels[:, : slab.shape[1], : slab.shape[2]]
            np.copyto(slab, levels, where=self.padding[planes])
        return slab


def _block_means(plane: Volume) -> NDArray[np.float32]:
    padded = np.pad(plane, [(0, -side % BLOCK) for side in plane.shape], mode="edge")
    rows = padded.reshape(-1, BLOCK, padded.shape[1]).sum(axis=1, dtype=np.float32)
    return np.mean([rows[:, column::BLOCK] for column in range(BLOCK)], axis=0) / BLOCK


def _imaged(means: NDArray[np.float32]) -> Mask:
    """Blank blocks are left out if the rest is broad tissue, and are the background if it is not.

    This also serves masked images, in which `filters.padding` finds nothing.
    """
    lit = means > means.min()
    tissue = ndimage.minimum_filter(lit, (1, _WINDOW, _WINDOW))
    if tissue.mean() < _TISSUE_SHARE:
        return np.ones_like(lit)
    return ndimage.minimum_filter(lit, (1, 3, 3))


def _floor(means: NDArray[np.float32]) -> NDArray[np.float32]:
    """The grey opening. The padding lets it climb a slope right up to the border."""
    padded = np.pad(ndimage.gaussian_filter(means, 0.7, mode="nearest"), _WINDOW, mode="edge")
    return ndimage.grey_opening(padded, _WINDOW)[_WINDOW:-_WINDOW, _WINDOW:-_WINDOW]


def flatten(stack: Volume, background: Background, aspect: NDArray[np.float64]) -> Float32Array:
    """The contrast of a (z, y, x) stack: without its background, haze and hot pixels."""
    contrast = background.subtracted(stack, slice(None))
    cap_lone_peaks(contrast, 1)
    # What is left of the background's hills is a local mean, with the neurites clipped out of it.
    haze = smooth(contrast, _NEURITE_SCALE, aspect)
    offset, noise = background_noise(haze, background.imaged)
    if noise:
        haze -= offset
        haze.clip(-_HAZE_SIGMAS * noise, _HAZE_SIGMAS * noise, out=haze)
        contrast -= smooth(haze, _HAZE_SCALE, aspect)
    return contrast


@numba.njit(cache=True)
def cap_lone_peaks(stack: Float32Array, planes: int) -> None:
    """Lower each voxel to its brightest neighbour. On a neurite that is the next one along it.

    Args:
        planes: 1 counts the neighbours in the planes above and below, and 0 does not.
    """
    depth, height, width = stack.shape
    for z in range(depth):
        for y in range(1, height - 1):
            above, row, below = stack[z, y - 1], stack[z, y], stack[z, y + 1]
            for x in range(1, width - 1):
                if row[x] <= max(max(row[x - 1], row[x + 1]), max(above[x], below[x])):
                    continue
                value, cap = row[x], row[x - 1]
                row[x] = cap
                for k in range(max(z - planes, 0), min(z + planes + 1, depth)):
                    for j in range(y - 1, y + 2):
                        cap = max(cap, stack[k, j, x - 1], stack[k, j, x], stack[k, j, x + 1])
                row[x] = min(value, cap)
