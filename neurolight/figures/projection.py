"""Maximum projections in which thin, dim neurites stay visible."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Mask
from neurolight.errors import InputError
from neurolight.volumes.blocks import AnyVolume

# Finer steps of grey would show only noise, which is what makes a PNG large.
_GREYS = 15
_LEAST_WINDOW = 41
_KNEE, _RANGE, _CLEAN_RANGE = 3.0, 1000, 10


def project(volume: AnyVolume) -> NDArray[np.float32]:
    """The projection of a (z, y, x) or (y, x) image minus its background, stretched to 0..1."""
    return project_both_ways(volume)[0]


def project_both_ways(volume: AnyVolume) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """As `project`, along z and along y."""
    if volume.ndim not in (2, 3) or not volume.size:
        raise InputError(f"only a 2D or 3D image can be drawn, not one of shape {volume.shape}")
    top, side = np.full(volume.shape[-2:], -np.inf, dtype=np.float32), []
    window = max(_LEAST_WINDOW, max(top.shape) // 16)
    for z in range(len(volume)) if volume.ndim == 3 else [...]:
        plane = np.nan_to_num(volume[z].astype(np.float32), posinf=0, neginf=0)
        # Left in, the noise and the haze of all the other planes would bury a faint neurite.
        plane = ndimage.gaussian_filter(plane, 1.0, radius=2)
        plane -= _background(plane, window)
        np.maximum(top, plane, out=top)
        side.append(plane.max(axis=0))
    return _stretched(top), _stretched(np.array(side))


def _background(plane: NDArray[np.float32], window: int) -> NDArray[np.float32]:
    """A local mean, without the bright neurites that would darken all beside them."""
    low, middle = np.percentile(plane[::3, ::3], [5, 50])
    return ndimage.uniform_filter(np.minimum(plane, middle + 3 * (middle - low)), window)


def _stretched(projection: NDArray[np.float32]) -> NDArray[np.float32]:
    """Linear near the noise and logarithmic above it, so that faint and bright both show."""
    low, dark, black, white = np.percentile(projection, [5, 20, 35, 99.9])
    if white <= black:
        white = projection.max()
    if white <= black:
        return np.zeros_like(projection)
    knee = max(_KNEE * (dark - low), (white - black) / (_RANGE if dark > low else _CLEAN_RANGE))
    stretched = np.arcsinh((projection - black) / knee) / np.arcsinh((white - black) / knee)
    return (np.round(np.clip(stretched, 0, 1) * _GREYS) / _GREYS).astype(np.float32)


def shrink(plane: NDArray, size: tuple[int, int]) -> NDArray:
    """A plane of at most `size`, by maxima, since skipping pixels would break thin lines."""
    for axis, pixels in enumerate(size):
        if plane.shape[axis] > pixels:
            starts = np.arange(pixels) * plane.shape[axis] // pixels
            plane = np.maximum.reduceat(plane, starts, axis=axis)
    return plane


def project_mask(mask: Mask, size: tuple[int, int], axis: int = 0) -> Mask:
    """A mask as seen along `axis`, shrunk to at most `size`. A 2D mask is only shrunk."""
    return shrink(mask.max(axis) if mask.ndim == 3 else mask, size)
