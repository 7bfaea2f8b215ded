"""Maximum projections in which thin, dim neurites stay visible."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Volume
from neurolight.errors import InputError

# Finer steps of grey would show only noise, which is what makes a PNG large.
_GREYS = 15
_LEAST_WINDOW = 41


def project(volume: Volume) -> NDArray[np.float32]:
    """The projection of a (z, y, x) or (y, x) image less its background, stretched to 0..1."""
    if volume.ndim not in (2, 3) or not volume.size:
        raise InputError(f"only a 2D or 3D image can be drawn, not one of shape {volume.shape}")
    brightest = np.full(volume.shape[-2:], -np.inf, dtype=np.float32)
    window = max(_LEAST_WINDOW, max(brightest.shape) // 16)
    for plane in volume if volume.ndim == 3 else [volume]:
        plane = np.nan_to_num(plane.astype(np.float32), posinf=0, neginf=0)
        # Left in, the noise and the haze of all the other planes would bury a faint neurite.
        plane = ndimage.gaussian_filter(plane, 1.0, radius=2) - ndimage.uniform_filter(
            plane, window
        )
        np.maximum(brightest, plane, out=brightest)
    black, white = np.percentile(brightest, [50, 99.9])
    if white <= black:
        white = brightest.max()
    stretched = np.clip((brightest - black) / (white - black or 1), 0, 1)
    return np.round(stretched * _GREYS) / _GREYS


def panel_size(height: float, width: float, longest: int) -> tuple[int, int]:
    """The size in pixels of a panel of these proportions."""
    zoom = longest / max(height, width)
    return max(round(height * zoom), 1), max(round(width * zoom), 1)


def shrink(plane: NDArray, size: tuple[int, int]) -> NDArray:
    """A plane of at most `size`, by maxima, since skipping pixels would break thin lines."""
    for axis, pixels in enumerate(size):
        if plane.shape[axis] > pixels:
            starts = np.arange(pixels) * plane.shape[axis] // pixels
            plane = np.maximum.reduceat(plane, starts, axis=axis)
    return plane


def show(axes: Axes, picture: NDArray, shape: tuple[int, ...]) -> None:
    """Show a grey or RGB picture in 0..1 at the coordinates of a volume of `shape`."""
    height, width = shape[-2:]
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    axes.imshow(
        picture, cmap="gray", vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest"
    )
