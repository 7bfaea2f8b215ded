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
_KNEE, _RANGE, _CLEAN_RANGE = 3.0, 1000, 10


def project(volume: Volume) -> NDArray[np.float32]:
    """The projection of a (z, y, x) or (y, x) image minus its background, stretched to 0..1."""
    return project_both_ways(volume)[0]


def project_both_ways(volume: Volume) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """As `project`, along z and along y."""
    if volume.ndim not in (2, 3) or not volume.size:
        raise InputError(f"only a 2D or 3D image can be drawn, not one of shape {volume.shape}")
    top, side = np.full(volume.shape[-2:], -np.inf, dtype=np.float32), []
    window = max(_LEAST_WINDOW, max(top.shape) // 16)
    for plane in volume if volume.ndim == 3 else [volume]:
        plane = np.nan_to_num(plane.astype(np.float32), posinf=0, neginf=0)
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
