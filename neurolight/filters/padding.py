"""The constant margins that stitching and rotation leave round an image.

`padding_values` tells from a sample what a volume is padded with. `find_padding` marks those values
in any block of it, and must not change, as trained networks depend on it. The tracers see the whole
stack and would take any edge that is left for a neurite, so `padding_to_fill` follows the padding
into its corners and its blend, and adds burnt-in scale bars and text.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Mask, Volume
from neurolight.filters.noise import level_and_noise
from neurolight.filters.overlays import find_overlays
from neurolight.filters.patches import Patches

RUN, FRINGE = 65, 2
"""Padding is a run of so many equal pixels along y or x, and a fringe that may be blended."""

REACH = RUN + FRINGE
"""How far from a pixel `find_padding` looks."""

_LEAST_LINES, _LEAST_IMAGE = 0.002, 0.08

_NARROWEST, _WIDEST_BLEND, _MIRROR = 7, 32, 16
_LONGEST_OUTLINE = 8.0
"""In square roots of the area. A square's is 4."""

_LEAST_VOID, _LEAST_IMAGED = 0.002, 0.2
"""Shares of the voxels."""

_LEAST_STEP = 0.25
"""From one pixel to the next, a blend moves by over so many standard deviations of noise."""


def padding_values(patches: Patches) -> tuple[float, ...]:
    """The values that pad this image, if any do.

    A background that is masked to zero is no padding: what it leaves is thin, whereas padding
    leaves wide areas. Nor is a saturated soma, which does not run along an edge of the image.
    """
    squares, found = patches.squares, []
    for value in sorted(_values_of_flat_lines(squares), reverse=True):
        is_value = squares == value
        shares = is_value.mean(axis=(1, 2))
        is_clear = shares < 0.05
        if not is_clear.any():
            continue
        is_on_edge = any((edge == value).mean() > 0.5 for edge in patches.edges)
        leaves_areas = is_clear.mean() >= max((1 - shares).mean() / 2, _LEAST_IMAGE)
        if is_on_edge if value > np.median(squares[is_clear]) else leaves_areas:
            found.append(value)
            squares = squares[is_clear]
    return tuple(found)


def find_padding(block: Volume, values: tuple[float, ...]) -> Mask:
    """Where a block is padded with any of `values`."""
    is_value, padding = np.isin(block, values), np.zeros(block.shape, bool)
    if is_value.any():
        for axis in (-2, -1):
            middles = ndimage.minimum_filter1d(is_value, RUN, axis, mode="nearest")
            padding |= ndimage.maximum_filter1d(middles, RUN, axis, mode="nearest")
        padding = ndimage.maximum_filter(padding, 2 * FRINGE + 1, axes=(-2, -1))
    return padding


def padding_of(stack: Volume) -> Mask | None:
    """Where a whole (z, y, x) stack is padded. None if nowhere, or if little else is left."""
    if not (values := padding_values(Patches.of(stack))):
        return None
    padding = find_padding(stack, values)
    return padding if 0 < padding.mean() < 1 - _LEAST_IMAGE / 2 else None


def flat_lines(squares: NDArray[np.float32]) -> NDArray[np.float32]:
    """The value of each row and column of the squares that is constant."""
    lines = squares, squares.swapaxes(1, 2)
    return np.concatenate([line[(line == line[..., :1]).all(axis=2), 0] for line in lines])


def _values_of_flat_lines(squares: NDArray[np.float32]) -> list[float]:
    if min(squares.shape[1:]) < 8:
        return []
    values, counts = np.unique(flat_lines(squares), return_counts=True)
    commonest = counts.argsort()[-2:]
    is_common = counts[commonest] >= _LEAST_LINES * len(squares) * sum(squares.shape[1:])
    return values[commonest[is_common]].tolist()


def padding_to_fill(stack: Volume) -> Mask | None:
    """A raw stack's padding, seams, white planes and overlays, and what is blended with them."""
    padding = _margins(stack)
    for overlay in find_overlays(stack):
        padding = np.zeros(stack.shape, bool) if padding is None else padding
        padding[overlay] = True
    return padding


def _margins(stack: Volume) -> Mask | None:
    values, void = padding_values(Patches.of(stack)), _void(stack)
    lows, highs = stack.min(axis=(1, 2)), stack.max(axis=(1, 2))
    if _fills_a_corner(stack, highs.max()):
        values += (highs.max(),)
    is_flat = lows == highs
    if is_flat.all() or (not values and void is None and not is_flat.any()):
        return None
    padding = np.zeros(stack.shape, bool)
    for plane, padded in zip(stack, padding, strict=True):
        constant = _along_edges(plane, values)
        if void is not None:
            constant |= _without_specks(plane == void)
        if constant.any() and _is_solid(~constant, is_void=void is not None):
            blended = _with_blend(plane, constant)
            padded[...] = False if blended.all() else blended
    if is_flat.any():
        level = np.median(stack[:, ::4, ::4][~padding[:, ::4, ::4]])
        padding[is_flat & (lows > level)] = True
    return padding if padding.any() else None


def fill_padding(stack: Volume, padding: Mask) -> Volume:
    """A copy with the image mirrored into its padding, and the nearest plane in a padded one."""
    filled, is_whole = stack.copy(), padding.all(axis=(1, 2))
    for z in np.flatnonzero(padding.any(axis=(1, 2)) & ~is_whole):
        filled[z][padding[z]] = _mirrored(stack[z], padding[z])
    imaged = np.flatnonzero(np.ptp(stack, axis=(1, 2)))
    for z in np.flatnonzero(is_whole):
        filled[z] = filled[imaged[np.abs(imaged - z).argmin()]]
    return filled


def _fills_a_corner(stack: Volume, value: float) -> bool:
    """As a missing tile or a rotation's wedge does. A saturated neurite there is slender."""
    for corner in (stack[:, ::y, ::x] for y in (1, -1) for x in (1, -1)):
        if (corner[:, :_NARROWEST, :_NARROWEST] == value).all():
            areas, _ = ndimage.label(corner[0] == value)
            if (areas[ndimage.find_objects(areas, 1)[0]] == 1).mean() > 0.45:
                return True
    return False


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


def _along_edges(plane: Volume, values: tuple[float, ...]) -> Mask:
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
    rim = ~padding
    rim[1:-1, 1:-1] = False
    is_blended = (plane - level) * towards_padding > 3 * noise
    is_blended &= ndimage.maximum_filter(rim, 2 * (width + _NARROWEST) - 1)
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
