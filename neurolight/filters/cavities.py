"""Filling what would split a neurite's axis: pinholes, and the lumen of a membrane-stained tube.

From a tube's axis, nearly every ray meets the wall, and at about the same distance. Rays escape
from a loop, and from among dense neurites they meet something at any distance.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numba
import numpy as np

from neurolight.arrays import Floats, Indices, Mask
from neurolight.filters.foreground import FACES, OFFSETS, Foreground, label_components

_WIDEST_PINHOLE = 4

_WIDEST_LUMEN, _REACH = 24, 32
"""In pixels. A ray reaches further than a lumen is wide, as it may cross at a slant."""

_DIM = 0.75
"""A lumen has at most this share of its wall's contrast."""

_AXIS_MISSES, _LUMEN_MISSES = 3, 6
"""Of 26 rays, those that may escape along the tube or through holes in its wall."""

_NARROWEST, _UNEVENNESS = 2.0, 3.0
"""Seen from the axis, the wall is typically at least so many pixels away. Apart from the nearest
and the furthest few rays, its distance varies by at most this factor."""

_LOPSIDED = 1.3
"""Nor is it further on one side than on the opposite by more than this factor and a voxel."""

_LEAKY, _SHORTEST = 0.15, 4.0
"""This share of a lumen's surface may be holes, if it is so many radii long. Otherwise none may."""

_SPREAD = 2.0
"""A lumen is filled up to so many of its radii from a point of its axis."""


def fill_cavities(foreground: Foreground) -> Foreground:
    """Add pinholes, and in 3D give each lumen the contrast of its wall."""
    if not len(foreground):
        return foreground
    filled = _fill_pinholes(_fill_lumina(foreground) if min(foreground.shape) > 2 else foreground)
    # Without any background, no voxel has a depth.
    return filled if len(filled) < math.prod(foreground.shape) else foreground


def _fill_lumina(foreground: Foreground) -> Foreground:
    rays = _Rays(foreground)
    axes = _Axes.find(foreground, rays)
    if not len(axes.voxels):
        return foreground
    flat, owners = _grow(axes, foreground, rays)
    voxels = np.column_stack(np.unravel_index(flat, foreground.shape))
    lumina = replace(foreground, voxels=voxels, contrast=axes.walls[owners])
    keep = _is_walled(lumina, foreground, axes.levels[owners], axes.radii[owners])
    if not keep.any():
        return foreground
    flat, first = np.unique(np.append(flat[keep], foreground.flat), return_index=True)
    return replace(
        foreground,
        voxels=np.vstack([voxels[keep], foreground.voxels])[first],
        contrast=np.append(lumina.contrast[keep], foreground.contrast)[first],
    )


@dataclass(frozen=True, eq=False)
class _Axes:
    """Voxels in the middle of a lumen.

    Attributes:
        radii: The typical distance to the wall.
        levels: The contrast at which the wall starts.
        walls: The contrast of its crest.
    """

    voxels: Indices
    radii: Floats
    levels: Floats
    walls: Floats

    @classmethod
    def find(cls, foreground: Foreground, rays: "_Rays") -> Self:
        flat = np.union1d(_valleys(foreground, 1), _valleys(foreground, 2))
        voxels = np.column_stack(np.unravel_index(flat, foreground.shape))
        own = _contrast_at(foreground, flat)
        distances, peaks = rays.cast(voxels, own / _DIM, _AXIS_MISSES)
        closed = np.isinf(distances).sum(axis=1) <= _AXIS_MISSES
        # The blur along z leaves a tube's top and bottom far dimmer than its sides.
        dimmest, walls = np.sort(peaks[closed])[:, [_AXIS_MISSES + 1, len(OFFSETS) // 3]].T
        voxels, levels = voxels[closed], (own[closed] + dimmest) / 2

        distances = rays.cast(voxels, levels, _AXIS_MISSES)[0]
        ranks = [_AXIS_MISSES, len(OFFSETS) // 2, -1 - _AXIS_MISSES]
        nearest, radii, furthest = np.sort(distances)[:, ranks].T
        keep = (radii >= _NARROWEST) & (furthest < _UNEVENNESS * nearest)
        opposite = distances[:, ::-1]
        is_lopsided = distances > _LOPSIDED * opposite + foreground.aspect.max()
        keep &= is_lopsided.sum(axis=1) <= _AXIS_MISSES
        # In a thin stack, a flat loop would pass for a tube that is open at both ends.
        room = np.minimum(voxels + 1, foreground.shape - voxels) * foreground.aspect
        keep &= room.min(axis=1) >= radii
        return cls(voxels[keep], radii[keep], levels[keep], walls[keep])


def _grow(axes: _Axes, foreground: Foreground, rays: "_Rays") -> tuple[Indices, Indices]:
    """The flat indices of the lumina round the axes, ascending, and the axis voxel of each."""
    shape, voxels, owners = foreground.shape, axes.voxels, np.arange(len(axes.voxels))
    seen = np.ravel_multi_index(tuple(voxels.T), shape)
    found = [np.array([seen, owners])]
    while len(voxels):
        voxels, owners = (voxels[:, None] + OFFSETS[FACES]).reshape(-1, 3), owners.repeat(6)
        away = np.linalg.norm((voxels - axes.voxels[owners]) * foreground.aspect, axis=1)
        in_box = ((voxels >= 0) & (voxels < shape)).all(axis=1)
        near = np.flatnonzero(in_box & (away <= _SPREAD * axes.radii[owners]))
        flat, first = np.unique(np.ravel_multi_index(tuple(voxels[near].T), shape), True)
        own, near = _contrast_at(foreground, flat), near[first]
        new = ~np.isin(flat, seen) & (own < axes.walls[owners[near]])
        voxels, owners, flat = voxels[near[new]], owners[near[new]], flat[new]
        seen = np.append(seen, flat)

        distances, _ = rays.cast(voxels, np.maximum(axes.levels[owners], own[new]), _LUMEN_MISSES)
        inside = np.isinf(distances).sum(axis=1) <= _LUMEN_MISSES
        voxels, owners = voxels[inside], owners[inside]
        found.append(np.array([flat[inside], owners]))
    flat, owners = np.hstack(found)
    return np.sort(flat), owners[flat.argsort()]


def _is_walled(lumina: Foreground, foreground: Foreground, levels: Floats, radii: Floats) -> Mask:
    """Which voxels belong to a lumen whose surface lies against a wall."""
    faces, leaks = np.zeros(len(lumina)), np.zeros(len(lumina))
    is_dark = _contrast_at(foreground, lumina.flat) < levels
    for face in FACES:
        bare = lumina.exposed(face)
        beside = np.ravel_multi_index(tuple((lumina.voxels[bare] + OFFSETS[face]).T), lumina.shape)
        faces += bare
        leaks[bare] += is_dark[bare] & (_contrast_at(foreground, beside) < levels[bare])
    pieces = lumina.components
    is_long = np.bincount(pieces, np.prod(lumina.aspect) / (np.pi * radii**3)) >= _SHORTEST
    return (np.bincount(pieces, leaks) <= _LEAKY * is_long * np.bincount(pieces, faces))[pieces]


def _valleys(foreground: Foreground, axis: int) -> Indices:
    """The flat indices of the middles of gaps along `axis`, and of dips in the contrast."""
    stride = int(np.prod(foreground.shape[axis + 1 :]))
    along = foreground.voxels[:, axis]
    lines = foreground.flat - along * stride
    order = np.argsort(lines, kind="stable")
    flat, contrast = foreground.flat[order], foreground.contrast[order]
    steps = np.where(np.diff(lines[order]) == 0, np.diff(along[order]), 0)
    gaps = np.flatnonzero((steps > 1) & (steps <= _WIDEST_LUMEN + 1))
    rises = np.where(steps == 1, np.diff(contrast), np.nan)
    slopes = np.flatnonzero(rises)
    turns = np.flatnonzero((rises[slopes[:-1]] < 0) & (rises[slopes[1:]] > 0))
    dips = (slopes[turns] + slopes[turns + 1] + 1) // 2
    # Each run of voxels is lifted above the last, so that a running maximum starts anew in it.
    lifts = np.cumsum(np.append(0, steps != 1)) * contrast.max()
    before = np.maximum.accumulate(contrast + lifts) - lifts
    after = np.maximum.accumulate((contrast - lifts)[::-1])[::-1] + lifts
    dips = dips[contrast[dips] < _DIM * np.minimum(before[dips], after[dips])]
    return np.append(flat[gaps] + steps[gaps] // 2 * stride, flat[dips])


def _contrast_at(foreground: Foreground, flat: Indices) -> Floats:
    places = np.searchsorted(foreground.flat, flat).clip(max=len(foreground) - 1)
    return np.where(foreground.flat[places] == flat, foreground.contrast[places], 0)


class _Rays:
    """Rays in 26 directions. They step from face to face, so that no thin wall lets them by."""

    def __init__(self, foreground: Foreground) -> None:
        depth, height, width = foreground.shape
        self._foreground = foreground
        self._rows = np.searchsorted(foreground.flat, np.arange(depth * height + 1) * width)
        # A ray takes a step along an axis whenever it crosses into the next voxel along that axis.
        slowness = foreground.aspect * np.linalg.norm(OFFSETS, axis=1)[:, None]
        crossings = np.where(OFFSETS, slowness, np.inf)[..., None] * (np.arange(_REACH) + 0.5)
        axes = crossings.reshape(len(OFFSETS), -1).argsort(kind="stable") // _REACH
        self._paths = (np.eye(3, dtype=np.int64)[axes] * OFFSETS[:, None]).cumsum(axis=1)
        lengths = np.linalg.norm(self._paths * foreground.aspect, axis=2)
        moves = np.diff(lengths, prepend=0) > 0
        self._lengths = np.where(moves & (lengths <= _REACH), lengths, np.inf)

    def cast(self, voxels: Indices, levels: Floats, misses: int) -> tuple[Floats, Floats]:
        """How far each ray goes until the contrast is above a level, and its peak there, (N, 26).

        The distance is infinite if the ray escapes. Once more than `misses` of a voxel's rays
        have escaped, the rest are taken to. A ray slides along the box's faces, where a tube may
        be cut open.
        """
        own = self._foreground
        return _cast(
            *(voxels, levels, misses, self._paths, self._lengths),
            *(own.flat, own.contrast, self._rows, np.array(own.shape)),
        )


@numba.njit(cache=True)
def _cast(
    voxels: Indices,
    levels: Floats,
    most_misses: int,
    paths: Indices,
    lengths: Floats,
    flat: Indices,
    contrast: Floats,
    rows: Indices,
    shape: Indices,
) -> tuple[Floats, Floats]:
    distances = np.full((len(voxels), len(paths)), np.inf)
    peaks = np.zeros(distances.shape)
    for n in range(len(voxels)):
        misses = 0
        for ray in range(len(paths)):
            for step in range(paths.shape[1]):
                if lengths[ray, step] == np.inf:
                    break
                z = min(max(voxels[n, 0] + paths[ray, step, 0], 0), shape[0] - 1)
                y = min(max(voxels[n, 1] + paths[ray, step, 1], 0), shape[1] - 1)
                x = min(max(voxels[n, 2] + paths[ray, step, 2], 0), shape[2] - 1)
                row = z * shape[1] + y
                wanted, place, stop = row * shape[2] + x, rows[row], rows[row + 1]
                while place < stop and flat[place] < wanted:
                    place += 1
                value = contrast[place] if place < stop and flat[place] == wanted else 0.0
                if value > levels[n]:
                    distances[n, ray] = min(distances[n, ray], lengths[ray, step])
                    peaks[n, ray] = max(peaks[n, ray], value)
                elif peaks[n, ray] and not value:
                    break
            misses += distances[n, ray] == np.inf
            if misses > most_misses:
                break
    return distances, peaks


def _fill_pinholes(foreground: Foreground) -> Foreground:
    """Add the enclosed cavities of a few voxels across, which would split a neurite's axis."""
    shape = foreground.shape
    axes = [axis for axis in range(3) if shape[axis] > 1]
    gaps = reduce(np.intersect1d, (_short_gaps(foreground, axis) for axis in axes))
    own = foreground.flat
    if not 0 < len(gaps) < np.prod(shape) - len(own):
        return foreground

    # A gap takes the contrast of the voxel before it in its row.
    voxels = np.column_stack(np.unravel_index(gaps, shape))
    contrast = foreground.contrast[np.searchsorted(own, gaps) - 1]
    holes = replace(foreground, voxels=voxels, contrast=contrast)
    leaks = np.zeros(len(holes), bool)
    for face in FACES:
        bare = holes.exposed(face)
        beside = np.ravel_multi_index(tuple((voxels[bare] + OFFSETS[face]).T), shape)
        leaks[bare] |= own.take(np.searchsorted(own, beside), mode="clip") != beside
    cavities = label_components(holes.neighbours.take(FACES, axis=1))
    closed = np.bincount(cavities, leaks)[cavities] == 0
    if not closed.any():
        return foreground
    places = np.searchsorted(own, gaps[closed])
    return replace(
        foreground,
        voxels=np.insert(foreground.voxels, places, voxels[closed], axis=0),
        contrast=np.insert(foreground.contrast, places, contrast[closed]),
    )


def _short_gaps(foreground: Foreground, axis: int) -> Indices:
    """The flat indices of the short runs of background between foreground along `axis`."""
    shape = foreground.shape
    stride = int(np.prod(shape[axis + 1 :]))
    forward, backward = FACES[5 - axis], FACES[axis]
    starts, ends = foreground.exposed(forward), foreground.flat[foreground.exposed(backward)]
    flat, room = foreground.flat[starts], shape[axis] - 1 - foreground.voxels[starts, axis]
    gaps = []
    for width in range(1, _WIDEST_PINHOLE + 1):
        shut = (width < room) & np.isin(flat + (width + 1) * stride, ends, assume_unique=True)
        gaps.append((flat[shut, None] + np.arange(1, width + 1) * stride).ravel())
        flat, room = flat[~shut], room[~shut]
    return np.concatenate(gaps)
