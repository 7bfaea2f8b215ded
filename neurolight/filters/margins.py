"""A stitched image without the edge of its padding, which would be traced as a neurite."""

import numpy as np
from scipy import ndimage

from neurolight.arrays import Mask, Volume
from neurolight.filters.noise import level_and_noise
from neurolight.filters.padding import padding_values
from neurolight.filters.patches import Patches
from neurolight.filters.stacks import mask_threshold

_NARROWEST, _WIDEST_BLEND, _MIRROR = 7, 32, 16
_LONGEST_OUTLINE = 8.0
"""In square roots of the area. A square's is 4."""

_LEAST_VOID, _LEAST_IMAGED = 0.002, 0.2
"""Shares of the voxels."""

_LEAST_STEP = 0.25
"""From one pixel to the next, a blend moves by over so many standard deviations of noise."""


def fill_margins(volume: Volume) -> tuple[Volume, Mask | None]:
    """Mirror the image into its padding, and into the pixels that are blended with that.

    Returns:
        The new volume, and where it was filled. Without padding, the volume itself and None.
    """
    stack = volume.reshape(-1, *volume.shape[-2:])
    if mask_threshold(stack) is not None:
        return volume, None
    values = padding_values(Patches.of(stack))
    lows, highs = stack.min(axis=(1, 2)), stack.max(axis=(1, 2))
    ends = slice(_NARROWEST), slice(-_NARROWEST, None)
    if any((stack[:, y, x] == highs.max()).all() for y in ends for x in ends):
        values += (highs.max(),)  # a tile that is missing from a corner
    is_white = (lows == highs) & (lows > np.median(np.median(stack[:, ::4, ::4], axis=(1, 2))))
    void = _void(stack)
    if not values and void is None and not is_white.any():
        return volume, None
    filled, margins = stack.copy(), np.zeros(stack.shape, bool)
    for plane, margin in zip(filled, margins, strict=True):
        padding = _padding(plane, values)
        if void is not None:
            padding |= _without_specks(plane == void)
        if padding.any() and _is_solid(~padding, is_void=void is not None):
            margin[...] = _with_blend(plane, padding)
            if margin.all():
                margin[...] = False
            else:
                plane[margin] = _mirrored(plane, margin)
    if len(imaged := np.flatnonzero(lows < highs)):
        for z in np.flatnonzero(is_white):
            filled[z], margins[z] = filled[imaged[np.abs(imaged - z).argmin()]], True
    if not margins.any():
        return volume, None
    return filled.reshape(volume.shape), margins.reshape(volume.shape)


def _void(stack: Volume) -> float | None:
    """A value so far below the background that even a thin seam of it must be padding."""
    rows = stack[:: len(stack) // 16 + 1, :: stack.shape[1] // 128 + 1].astype(np.float64)
    rims = np.concatenate([stack[:, [0, -1]].ravel(), stack[:, :, [0, -1]].ravel()])
    for value in sorted({0.0, float(stack.min())}):
        imaged = rows != value
        is_common = (~imaged).mean() > _LEAST_VOID or (rims == value).mean() > 10 * _LEAST_VOID
        if is_common and imaged.mean() > _LEAST_IMAGED:
            steps = np.abs(np.diff(rows))[imaged[..., 1:] & imaged[..., :-1]]
            if steps.size and 0 < 5 * np.median(steps) < np.quantile(rows[imaged], 0.1) - value:
                return value
    return None


def _without_specks(mask: Mask) -> Mask:
    areas, _ = ndimage.label(mask, np.ones((3, 3)))
    return np.asarray(mask & (np.bincount(areas.ravel()) > _MIRROR)[areas])


def _padding(plane: Volume, values: tuple[float, ...]) -> Mask:
    """The wide areas of these values that reach the plane's edge, and the strips along it."""
    if not (is_value := np.isin(plane, values)).any():
        return is_value
    wide = ndimage.minimum_filter(is_value, _NARROWEST, mode="nearest")
    wide = ndimage.maximum_filter(wide, _NARROWEST, mode="nearest")
    # A shift by a pixel or two leaves a strip, which is wide with what lies beyond the edge.
    beyond = np.pad(is_value, _MIRROR, constant_values=True)
    beyond = ndimage.maximum_filter(ndimage.minimum_filter(beyond, _MIRROR + 1), _MIRROR + 1)
    areas, _ = ndimage.label(wide | _without_specks(beyond[_MIRROR:-_MIRROR, _MIRROR:-_MIRROR]))
    on_edge = np.concatenate([areas[0], areas[-1], areas[:, 0], areas[:, -1]])
    return np.isin(areas, on_edge[on_edge > 0])


def _is_solid(imaged: Mask, *, is_void: bool) -> bool:
    """Whether the imaged area is wide with a plain outline. Masking leaves a ragged one."""
    wide = ndimage.minimum_filter(imaged, _MIRROR + 1, mode="nearest")
    wide = ndimage.maximum_filter(wide, _MIRROR + 1, mode="nearest")
    outline = np.count_nonzero(np.diff(imaged, axis=0)) + np.count_nonzero(np.diff(imaged, axis=1))
    area = np.count_nonzero(imaged)
    has_seams = is_void and imaged.mean() > 0.8
    is_plain = has_seams or outline < _LONGEST_OUTLINE * np.sqrt(area)
    return bool(wide.sum() > (0.85 if is_void else 0.97) * area and is_plain)


def _with_blend(plane: Volume, padding: Mask) -> Mask:
    """Grow the padding for as long as each ring round it is on the way to the image's level."""
    rings = np.ceil(ndimage.distance_transform_edt(~padding))
    near = (rings > 0) & (rings <= _WIDEST_BLEND + 2)
    near_rings, near_values = rings[near], plane[near].astype(np.float64)
    levels = [np.median(near_values[near_rings == ring]) for ring in np.unique(near_rings)]
    # In a narrow image, the last ring alone may lie on a neurite.
    inner = near_values[near_rings >= np.quantile(near_rings, 0.8)]
    level, noise = level_and_noise(inner, both_sides=True)
    towards_padding = np.sign(float(np.median(plane[padding])) - level)
    heights = (np.array(levels) - level) * towards_padding
    steps = -np.diff(heights)
    moves = np.flatnonzero(steps > _LEAST_STEP * noise)
    # A blend starts gently, so it is followed from its steepest step.
    slope = steps[: np.argmax(heights <= noise)]
    width = int(slope.argmax()) if slope.max(initial=0) > noise else 0
    while width in moves:
        width += 1
    margin = ndimage.maximum_filter(padding, 2 * width + 3)
    # Where the padding runs out of the image at a slant, its blend goes on along the edge.
    is_blended = (plane - level) * towards_padding > 3 * noise
    border = width + _NARROWEST
    is_blended[border:-border, border:-border] = False
    wedges = ndimage.binary_dilation(margin, iterations=_WIDEST_BLEND, mask=is_blended) & ~margin
    return np.asarray(margin | ndimage.maximum_filter(wedges, 3))


def _mirrored(plane: Volume, margin: Mask) -> Volume:
    """The margin's new values, folded back and forth over the strip of the image beside it."""
    gaps, nearest = ndimage.distance_transform_edt(margin, return_indices=True)
    gaps, nearest = gaps[margin], nearest[:, margin]
    depths = _MIRROR - np.abs(gaps % (2 * _MIRROR) - _MIRROR)
    sources = np.rint(nearest + (nearest - np.nonzero(margin)) * depths / gaps).astype(np.intp)
    sources = sources.clip(0, np.array(plane.shape)[:, None] - 1)
    return plane[tuple(np.where(margin[tuple(sources)], nearest, sources))]
