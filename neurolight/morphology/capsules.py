"""A tree drawn into voxels, as a union of tapered capsules."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from neurolight.arrays import Floats, Indices, Mask, Points, Spacing
from neurolight.errors import InputError
from neurolight.filters.stacks import aspect_of
from neurolight.morphology.tree import Tree

# A long oblique edge is drawn in stretches, since its own bounding box is mostly empty.
_STRETCH = 8.0
_ROUNDING = 1e-9
_MOST, _TIMES = 3 * 10**9, 100


def rasterise(
    tree: Tree, shape: Sequence[int], spacing: Spacing | None = None, *, min_radius: float = 1.0
) -> Mask:
    """Mark the voxels whose centres lie inside the tree's neurites.

    The voxels that the centreline runs through are marked too, so a neurite stays connected
    (by faces, edges or corners) even between planes that are further apart than it is thick.

    Args:
        tree: In voxels, with radii in voxels along x. It may reach outside the box.
        shape: (z, y, x), or (y, x) for the tree's projection along z.
        spacing: The voxel's size along each axis of `shape`; neurites are round in that space.
        min_radius: The least radius drawn, in voxels along x.
    """
    if len(shape) not in (2, 3):
        raise InputError(f"a tree is drawn in 2D or 3D, not into shape {tuple(shape)}")
    aspect = aspect_of(spacing, len(shape))
    if not (np.isfinite(tree.points).all() and np.isfinite(tree.radii).all()):
        raise InputError("the tree has a position or radius that is not a finite number")
    if len(shape) == 2:
        tree = tree.flattened()
    mask = np.zeros((1, *shape)[-3:], dtype=np.bool_)
    radii = np.maximum(tree.radii, max(min_radius, 0.0))
    # A root stands in as its own parent, which draws a lone node as a ball.
    parents = np.where(tree.parents < 0, np.arange(len(tree)), tree.parents)
    if (
        _voxels_visited(tree.points, parents, radii, aspect, mask.shape)
        > _MOST + _TIMES * mask.size
    ):
        raise InputError(
            f"the tree's neurites would fill the image over {_TIMES} times, which is the limit; "
            "check that its radii are in the unit of its positions"
        )
    _draw_edges(mask, np.ascontiguousarray(tree.points), parents, radii, aspect)
    return mask.reshape(shape)


def _voxels_visited(
    points: Points, parents: Indices, radii: Floats, aspect: Floats, shape: tuple[int, ...]
) -> float:
    """Roughly, as the box around each stretch of each edge."""
    widest = np.maximum(radii, radii[parents])
    spans = np.minimum(abs(points - points[parents]), shape).max(axis=1)
    boxes = np.minimum(2 * widest[:, None] / aspect + 1, shape).prod(axis=1)
    return float((boxes * (1 + spans / np.maximum(_STRETCH, widest))).sum())


@njit(cache=True)
def _draw_edges(
    mask: Mask, points: Points, parents: Indices, radii: Floats, aspect: Floats
) -> None:
    for node, parent in enumerate(parents):
        start, along = points[parent], points[node] - points[parent]
        radius, taper = radii[parent], radii[node] - radii[parent]
        widest = max(radii[parent], radii[node])
        enter, leave = _clip(start, along, mask.shape, widest / aspect + 1)
        if enter > leave:
            continue
        span = (leave - enter) * np.abs(along).max()
        stretches = int(span / max(_STRETCH, widest)) + 1
        share = (leave - enter) / stretches
        for stretch in range(stretches):
            t = enter + stretch * share
            first, step = start + t * along, share * along
            _draw_capsule(mask, first, step, radius + t * taper, share * taper, aspect)
        enter, leave = _clip(start, along, mask.shape, np.ones(3))
        if enter <= leave:
            _draw_line(mask, start + enter * along, (leave - enter) * along)


@njit(cache=True)
def _clip(
    start: Floats, along: Floats, shape: tuple[int, int, int], margin: Floats
) -> tuple[float, float]:
    """The range of t in 0..1 for which start + t * along is within `margin` of the box."""
    enter, leave = 0.0, 1.0
    for axis in range(3):
        low, high = -margin[axis] - start[axis], shape[axis] - 1 + margin[axis] - start[axis]
        if along[axis] != 0:
            enter = max(enter, min(low / along[axis], high / along[axis]))
            leave = min(leave, max(low / along[axis], high / along[axis]))
        elif low > 0 or high < 0:
            return 1.0, 0.0
    return enter, leave


@njit(cache=True)
def _draw_line(mask: Mask, start: Floats, along: Floats) -> None:
    steps = int(np.abs(along).max() + 1e-6) + 1
    for step in range(steps + 1):
        z = int(np.floor(start[0] + along[0] * step / steps + 0.5))
        y = int(np.floor(start[1] + along[1] * step / steps + 0.5))
        x = int(np.floor(start[2] + along[2] * step / steps + 0.5))
        if 0 <= z < mask.shape[0] and 0 <= y < mask.shape[1] and 0 <= x < mask.shape[2]:
            mask[z, y, x] = True


@njit(cache=True)
def _draw_capsule(
    mask: Mask, start: Floats, along: Floats, radius: float, taper: float, aspect: Floats
) -> None:
    """Mark the union of the balls at start + t * along with radius + t * taper, t in 0..1."""
    reach = max(radius, radius + taper) / aspect + _ROUNDING
    low = np.minimum(start, start + along) - reach
    high = np.maximum(start, start + along) + reach
    az, ay, ax = along[0] * aspect[0], along[1] * aspect[1], along[2]
    steepness = az * az + ay * ay + ax * ax - taper * taper
    for z in _indices(low[0], high[0], mask.shape[0]):
        for y in _indices(low[1], high[1], mask.shape[1]):
            for x in _indices(low[2], high[2], mask.shape[2]):
                dz, dy, dx = (z - start[0]) * aspect[0], (y - start[1]) * aspect[1], x - start[2]
                # Squared distance minus squared radius is a parabola in t. Unless it opens
                # upwards, one end's ball holds all the others.
                if steepness > 0:
                    t = (dz * az + dy * ay + dx * ax + radius * taper) / steepness
                    t = min(max(t, 0.0), 1.0)
                else:
                    t = 1.0 if taper > 0 else 0.0
                squared = (dz - t * az) ** 2 + (dy - t * ay) ** 2 + (dx - t * ax) ** 2
                if squared <= (radius + t * taper) ** 2 + _ROUNDING:
                    mask[z, y, x] = True


@njit(cache=True)
def _indices(low: float, high: float, size: int) -> range:
    return range(int(np.ceil(max(low, 0.0))), int(np.floor(min(high, size - 1.0))) + 1)
