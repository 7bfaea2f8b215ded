"""Whether an image shows dark neurites on a light ground."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Mask
from neurolight.filters.patches import Patches
from neurolight.volumes.blocks import AnyVolume

_SIDE, _PATCHES = 64, 256
_WIDEST = 13
"""In pixels. What is wider, such as padding or a soma, has no say."""

_SIGMAS, _DOMINANCE = 6, 4
_LEAST_SHARE, _LEAST_VOXELS = 0.0003, 30


def looks_inverted(volume: AnyVolume) -> bool:
    """Whether the thin structures that stand out of the noise are nearly all dark."""
    squares = Patches.of(volume, side=_SIDE, most=_PATCHES).squares.astype(np.float64)
    if min(squares.shape[1:]) < _WIDEST:
        return False
    if not (is_imaged := np.ptp(squares, axis=(1, 2)) > 0).any():
        return False
    return _are_dark(squares, is_imaged) or _are_dark(_evenly_lit(squares), is_imaged)


def _evenly_lit(squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each square minus a fitted quadratic surface, as vignetting may outweigh the neurites."""
    y, x = np.indices(squares.shape[1:]).reshape(2, -1) / _SIDE
    surfaces = np.linalg.qr(np.column_stack([y**0, y, x, y * y, y * x, x * x]))[0]
    pixels = squares.reshape(len(squares), -1)
    return np.reshape(pixels - pixels @ surfaces @ surfaces.T, squares.shape)


def _are_dark(squares: NDArray[np.float64], is_imaged: Mask) -> bool:
    deviations = squares - np.median(squares, axis=(1, 2), keepdims=True)
    if (deviations * np.abs(deviations)).sum() >= 0:  # most images are cleared here, and cheaply
        return False
    # Repeating the edges makes whatever runs along one wide, as it may well be.
    margins = [(0, 0), (_WIDEST, _WIDEST), (_WIDEST, _WIDEST)]
    smooth = np.pad(ndimage.uniform_filter(squares, (1, 2, 2)), margins, mode="edge")
    inside = np.s_[:, _WIDEST:-_WIDEST, _WIDEST:-_WIDEST]
    dark, bright = (
        top_hat(smooth, (1, _WIDEST, _WIDEST))[inside]
        for top_hat in (ndimage.black_tophat, ndimage.white_tophat)
    )
    # In noise the two add up to about 4 sigmas. Flat squares are padding, or a mask's ground.
    ranges = np.median(dark + bright, axis=(1, 2))
    noise = np.median(ranges[is_imaged]) / 4
    level = max((_SIGMAS + 2) * noise, 1e-6 * np.ptp(squares))
    is_dark = (dark > level) & (deviations < -level / 2)
    is_bright = (bright > level) & (deviations > level / 2)
    least = max(_LEAST_SHARE * squares.size, _LEAST_VOXELS, _DOMINANCE * is_bright.sum())
    return bool(is_dark.sum() > least)
