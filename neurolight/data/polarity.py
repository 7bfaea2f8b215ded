"""Whether an image shows dark neurites on a light ground.

A neurite is a line that differs from the ground, and alike from both its sides. That holds
neither for a halo, which has the neurite on one side, nor for the gap between two neurites, the
edge of padding, a nucleus or a speck of dust.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
from scipy import ndimage

from neurolight.arrays import Float32Array, Mask
from neurolight.filters.padding import find_padding
from neurolight.volumes.blocks import AnyVolume

_WIDEST_READ, _WIDEST_SEEN = 4096, 1400
_MOST_PLANES, _MOST_READ = 64, 1 << 27
_WIDEST_SEAM = 41

_SCALES, _LEAST_SIDE = 4, 20
"""Each scale halves the image, so lines of up to about 40 pixels across are seen."""

_ALONG, _ACROSS = 5, 3
"""How far from a pixel a line must go on, and how far away its sides are."""

_DOUBT, _DOUBT_EACH = 15, 1e-4
"""The evidence that both polarities start with, and more for each pixel, in units of the noise."""

_CLEAR = 1.0
"""The darkness above which an image is inverted. Noise and fluorescence stay under 0.5."""

_MOST_SWAY, _LABEL_WEIGHT = 4.0, 12.0
"""With these, a label overrules any image if it is brighter than its surroundings in 3 of 4
places, and any but a plainly bright one if it is darker as often."""


def looks_inverted(volume: AnyVolume) -> bool:
    """Whether its lines are clearly more dark than bright."""
    return darkness(volume) > _CLEAR


def is_dark(image: AnyVolume, label_fit: Callable[[], float]) -> bool:
    """As `looks_inverted`, with the evidence of a label.

    Args:
        label_fit: Gives how often the label is brighter than what lies beside it, from 0 to 1.
    """
    if (own := darkness(image)) < -_MOST_SWAY:
        return False
    return min(own, _MOST_SWAY) + _LABEL_WEIGHT * (0.5 - label_fit()) > _CLEAR


def darkness(volume: AnyVolume) -> float:
    """How far dark lines outweigh bright ones, as a power of 2. It is 0 where there are none."""
    planes = _planes(volume)
    if (lowest := next(planes, None)) is None:
        return 0.0
    highest = fullest = lowest
    for plane in planes:
        lowest, highest = np.fmin(lowest, plane), np.fmax(highest, plane)
        fullest = max(fullest, plane, key=lambda one: float(np.nanvar(one[::3, ::3])))
    (dark, dark_noise), (bright, bright_noise) = _evidence(-lowest), _evidence(highest)
    span = float(np.nanmax(np.fmax(-lowest, highest)))
    noise = max(min(dark_noise, bright_noise), 0.003 * span)
    doubt = (_DOUBT + _DOUBT_EACH * lowest.size) * noise
    # Dense neurites fill their projection, and show only in a plane.
    if fullest is not lowest and bright < 4 * (dark + doubt):
        dark, bright = dark + _evidence(-fullest)[0], bright + _evidence(fullest)[0]
    return math.log2((dark + doubt) / (bright + doubt)) if doubt else 0.0


def _planes(volume: AnyVolume) -> Iterator[Float32Array]:
    """An even sample of the planes that are not blank: smoothed, and NaN where not imaged."""
    depth, *sides = (1, *volume.shape)[-3:]
    if min(sides) < _LEAST_SIDE:
        return
    middle = [slice(max(n - _WIDEST_READ, 0) // 2, (n + _WIDEST_READ) // 2) for n in sides]
    pixels = math.prod(min(side, _WIDEST_READ) for side in sides)
    count = min(depth, _MOST_PLANES, _MOST_READ // pixels)
    for z in ((np.arange(count) + 0.5) * depth / count).astype(int).tolist():
        plane = volume[*(z, *middle)[-volume.ndim :]].astype(np.float32)
        if plane.min() == plane.max():
            continue
        plane[_frame(plane) | _seams(plane)] = np.nan
        while max(plane.shape) > _WIDEST_SEEN and min(plane.shape) >= 2 * _LEAST_SIDE:
            plane = _halved(plane)
        plane = ndimage.gaussian_filter(plane, 1, mode="nearest", radius=2)
        if (imaged := (sample := plane[::3, ::3])[np.isfinite(sample)]).size:
            yield plane - np.median(imaged)


def _frame(plane: Float32Array) -> Mask:
    """The constant canvas on which a smaller image lies, if it does."""
    for value in plane[0, 0], plane[-1, -1]:
        (box,) = ndimage.find_objects((plane != value).view(np.uint8))
        inside = plane[box]
        if min(inside.shape) > 2 * _LEAST_SIDE and (inside == value).mean() < 0.05:
            frame = np.ones(plane.shape, bool)
            frame[box] = False
            if frame.any():
                return frame
    return np.zeros(plane.shape, bool)


def _seams(plane: Float32Array) -> Mask:
    """The straight black or white gaps between the tiles of a stitched image."""
    rim = np.concatenate([*plane[[0, -1]], *plane.T[[0, -1]]])
    # A value that most pixels have is the ground.
    ends = [end for end in (plane.min(), plane.max()) if end in rim and (plane == end).mean() < 0.7]
    if not ends or not (runs := find_padding(plane, tuple(ends))).any():
        return np.zeros(plane.shape, bool)
    # In a mosaic that was turned, they are slanted, and lead to the canvas in its corners.
    if runs[:: len(runs) - 1, :: runs.shape[1] - 1].all():
        runs = ndimage.binary_propagation(runs, np.ones((3, 3)), plane == plane[0, 0])
    return np.asarray(runs & ~ndimage.grey_opening(runs, _WIDEST_SEAM))


def _halved(plane: Float32Array) -> Float32Array:
    rows = plane[:-1:2] + plane[1::2]
    return np.divide(rows[:, :-1:2] + rows[:, 1::2], 4, dtype=np.float32)


def _evidence(plane: Float32Array) -> tuple[float, float]:
    """The summed height of the bright lines above the noise, and the noise at the finest scale."""
    total, noises = 0.0, []
    for scale in range(_SCALES):
        if min(plane.shape) < _LEAST_SIDE or np.isnan(plane[::4, ::4]).all():
            break
        heights = plane - _ground(plane)
        uneven = heights[np.abs(heights) > 1e-4 * np.nanmax(np.abs(plane))]
        # Not `filters.noise`: lines may fill the upper side, and the ground is at 0.
        noises.append(max(-float(np.quantile(uneven, 0.16)), 0) if uneven.size else 0)
        heights[_stripes(heights, 0) | _stripes(heights, 1)] = 0
        total += 1.5**scale * float(np.nansum((_lines(plane, heights) - noises[-1]).clip(0)))
        plane = ndimage.gaussian_filter(_halved(plane), 0.6, mode="nearest", radius=1)
    return total, noises[0] if noises else 0


def _ground(plane: Float32Array) -> Float32Array:
    """The median of the 28 x 28 pixels round each."""
    coarse = plane[::4, ::4]
    nearest = ndimage.distance_transform_edt(np.isnan(coarse), None, False, return_indices=True)
    ground = ndimage.median_filter(coarse[tuple(nearest)], 7, mode="nearest")
    ground = ndimage.uniform_filter(ground.repeat(4, 0).repeat(4, 1), 4, mode="nearest")
    return np.asarray(ground[: len(plane), : plane.shape[1]])


def _stripes(heights: Float32Array, axis: int) -> Mask:
    """The rows or columns that are raised from edge to edge, as by a sensor or a light sheet."""
    along = np.moveaxis(np.nan_to_num(heights), axis, 0)
    low, middle = np.quantile(along, [0.25, 0.5], axis=0)
    ends = np.minimum(along[:4].mean(axis=0), along[-4:].mean(axis=0))
    is_stripe = (low > 0) & (ends > middle / 4)
    return np.expand_dims(ndimage.maximum_filter(is_stripe, 5), axis)


def _lines(plane: Float32Array, heights: Float32Array) -> Float32Array:
    """How far a line stands above the ground and its sides, in the best of 8 directions."""

    def moved(values: Float32Array, reach: int, y: float, x: float) -> Float32Array:
        shifted = values[reach + round(y * reach) :, reach + round(x * reach) :]
        return shifted[: len(values) - 2 * reach, : values.shape[1] - 2 * reach]

    def towards(turn: float) -> Float32Array:
        y, x = math.sin(turn), math.cos(turn)
        left, middle, right = (moved(plane, _ACROSS, i * x, -i * y) for i in (-1, 0, 1))
        ridge = middle - np.maximum(left, right) - np.abs(left - right) / 2
        ridge = np.minimum(ridge, moved(heights, _ACROSS, 0, 0))
        return reduce(np.minimum, (moved(ridge, _ALONG, i * y, i * x) for i in (-1, 0, 1)))

    return reduce(np.fmax, (towards(step * math.pi / 8) for step in range(8)))
