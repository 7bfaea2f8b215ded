"""Cell bodies: solid, sharply bounded, and much wider than the neurites that leave them.

The foreground only says where to look. Each place is judged in a crop of the stack, against its own
brightness, and by its shape in the plane, since a microscope's smear along z is seldom known.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Points
from neurolight.filters.foreground import OFFSETS, Foreground
from neurolight.morphology.tracing import parameters as p
from neurolight.volumes.blocks import AnyVolume, Region, grown, shape_of


@dataclass(frozen=True, eq=False)
class Somata:
    """Cell bodies, which share no voxel.

    Attributes:
        centres: (K, 3), in voxels, as (z, y, x).
        radii: (K,), in the plane, in voxels along x.
        voxels: (M, 3), in raster order: every voxel of a body, its dark nucleus included.
        labels: (M,), the soma that each belongs to.
    """

    centres: Points
    radii: Floats
    voxels: Indices
    labels: Indices


def find_somata(
    stack: AnyVolume, foreground: Foreground, width: float, seeds: Points | None = None
) -> Somata:
    """Find the cell bodies in a raw image, a probability map or a mask, (z, y, x).

    Args:
        width: The thin neurites' full width at half maximum, in pixels.
        seeds: (K, 3). Each gives one soma, a small ball if no body is there, and no others are
            sought. A seed's z may be off, or NaN.
    """
    width = max(width, p.LEAST_WIDTH)
    blobs = _search(stack, foreground, width) if seeds is None else _at_seeds(stack, seeds, width)
    if not blobs:
        return Somata(np.empty((0, 3)), np.empty(0), np.empty((0, 3), int), np.empty(0, int))
    centres = np.array([blob.centre for blob in blobs], float)
    radii = np.array([blob.radius for blob in blobs], float)
    flat = [np.ravel_multi_index(tuple(blob.voxels(stack, width).T), stack.shape) for blob in blobs]
    voxels = np.column_stack(np.unravel_index(np.unique(np.concatenate(flat)), stack.shape))
    # Where bodies touch, a voxel goes to the nearest surface.
    distances, near = KDTree(centres).query(voxels, range(1, min(len(blobs), 3) + 1))
    labels = near[np.arange(len(voxels)), (distances - radii[near]).argmin(axis=1)]
    return Somata(centres, radii, voxels, labels)


@dataclass(frozen=True, eq=False)
class _Blob:
    """The widest disc that fits in something bright, in its middle plane.

    Attributes:
        height: How many planes it reaches up and down.
        floor: The brightness round it.
        contrast: Its own, above that. It is infinite for a seed's ball, which takes in no light.
        edge: The share of that which is lost across its surface, where nothing adjoins it.
        usual_edge: The same for most of its surface.
        lobes: The middles of other wide places beside it.
    """

    centre: Indices
    radius: float
    height: float
    floor: float = 0.0
    contrast: float = np.inf
    edge: float = 0.0
    usual_edge: float = 0.0
    lobes: tuple[Indices, ...] = ()

    @classmethod
    def near(cls, stack: AnyVolume, centre: Indices, radius: float, width: float) -> Self | None:
        """Refine a guess until its disc and its brightness agree. None if nothing wide is there."""
        for _ in range(5):
            region, away = _around(centre, 2 * radius + 8 * width, 0, stack.shape)
            plane = _read(stack, region, _blur(radius, width))[0]
            floor = _quantile(plane, 0.25)
            contrast = _quantile(plane[away <= radius], 0.65) - floor
            if contrast <= 0:
                return None
            light = (plane - floor) / contrast
            depths = _depths(_solid(light, away < 1.5 * radius, width))
            peak, middle = _summit(depths, away <= radius)
            if not p.SOMA_RADII[0] * width <= peak <= p.SOMA_RADII[1] * width:
                return None
            corner = _corner(region)
            moved, height = _along_z(stack, corner + np.append(0, middle), peak, floor)
            change = max(np.abs(moved - centre).max() / 2, abs(peak - radius))
            centre, radius = moved, peak
            if change < 0.15 * radius and abs(centre[0] - corner[0]) <= height / 3:
                break
        away = _distances(region, centre)
        rim = light[abs(away - 0.85 * radius + 0.4 * width) < 1]
        outside = light[abs(away - 1.25 * radius - 0.5 * width) < 1]
        if not len(rim) or not len(outside):
            return None
        edge, usual_edge = (_quantile(rim, 0.25) - _quantile(outside, q) for q in (0.2, 0.5))
        away /= radius
        others, _ = ndimage.label((depths > p.SWELLING * radius) & (away > 1.3) & (away < 2.5))
        places = [[(s.start + s.stop) // 2 for s in box] for box in ndimage.find_objects(others)]
        lobes = tuple(corner + np.append(0, place) for place in places)
        return cls(centre, radius, height, floor, contrast, edge, usual_edge, lobes)

    def is_soma(self, stack: AnyVolume, foreground: Foreground, width: float) -> bool:
        radius, size = self.radius, self.radius / width
        runs_along_z = (self.height - 2) * foreground.aspect[0] > 5 * radius
        # A dendrite that leaves the image at a slant looks twice as wide there.
        is_cut = min(*self.centre[1:], *(stack.shape[1:] - self.centre[1:])) < radius / 2
        if (
            self.edge < p.SOMA_EDGE
            or runs_along_z
            or (is_cut and size < 4)
            or self.is_tuft(stack, width)
        ):
            return False
        region, away, bright, own = self._surroundings(
            stack, p.NECK_REACH * radius + 10 * width, width
        )
        far, arbor = away > p.NECK_REACH * radius, own.max(axis=0)
        if _joined(_depths(arbor) > p.NECK * radius, away < radius / 2)[far].any():
            return False
        # Boutons and knots come in crowds. The smaller a blob, the more it must stand alone.
        rival = min(_depths(bright.max(axis=0))[far].max(initial=0) / radius, 1)
        clutter = arbor[abs(away / radius - 1.9) < 0.6].mean()
        if self.usual_edge * size < 0.6 + 0.7 * rival + 2 * clutter:
            return False
        # Debris has no neurite. That of a large body may be faint, and broken by longer gaps.
        seen = _projection(foreground, region) | (away < radius)
        seen = ndimage.maximum_filter(seen, max(int(radius - width), 1))
        return bool(_joined(seen, away < radius)[away > p.NECK_REACH * radius + 2 * width].any())

    def is_tuft(self, stack: AnyVolume, width: float) -> bool:
        """Whether it shows narrow dark gaps, or is only the glow between brighter neurites."""
        region, away = _around(self.centre, self.radius, 0, stack.shape)
        light = (_read(stack, region, width / 5)[0] - self.floor) / self.contrast
        gaps = (light < p.SOMA_LEVEL) & (
            ndimage.grey_closing(light, round(2 * width)) > 2 * p.SOMA_LEVEL
        )
        inside = away < self.radius
        return bool(gaps[inside].mean() > 0.05 or _quantile(light[inside], 0.9) > 2)

    def voxels(self, stack: AnyVolume, width: float) -> Indices:
        """The body without what is less than half as wide, and with a margin for its glow."""
        region, away, _, own = self._surroundings(stack, 2 * self.radius + width, width)
        half = self.radius / 2
        core = _joined((_depths(own.max(axis=0)) > half) | (away < half), away < half)
        outline = _depths(~(core & (away < 1.5 * self.radius))) <= half + width / 2
        body = ndimage.maximum_filter(own, (3, round(width) | 1, round(width) | 1)) & outline
        body &= abs(np.ogrid[region][0] - self.centre[0]) <= 1.2 * self.height + 1
        return np.argwhere(body) + _corner(region)

    def _surroundings(
        self, stack: AnyVolume, reach: float, width: float
    ) -> tuple[Region, Floats, Mask, Mask]:
        """A region, the distances in its plane, what is bright, and what of that is joined."""
        region, away = _around(self.centre, reach, 2 * self.height + 1, stack.shape)
        level = self.floor + p.SOMA_LEVEL * self.contrast
        bright = _read(stack, region, _blur(self.radius, width)) > level
        z = np.ogrid[region][0] - self.centre[0]
        ball = np.hypot(away / self.radius, z / self.height) <= 1
        return region, away, bright, _joined(bright | ball, ball)

    def overlaps(self, other: Self) -> bool:
        z, y, x = abs(self.centre - other.centre)
        reach = 0.65 * (self.radius + other.radius)
        return bool(np.hypot(y, x) < reach and z < 0.65 * (self.height + other.height))


def _search(stack: AnyVolume, foreground: Foreground, width: float) -> list[_Blob]:
    places, sizes = _candidates(foreground, width)
    aspect, index = foreground.aspect, KDTree(places * foreground.aspect)
    found: list[_Blob] = []
    is_open = np.ones(len(places), bool)
    for at in np.argsort(-sizes, kind="stable"):
        guesses = [(places[at], sizes[at])] * int(is_open[at])
        while guesses:
            blob = _Blob.near(stack, *guesses.pop(), width)
            if blob and not _yields(blob, found, aspect) and blob.is_soma(stack, foreground, width):
                found.append(blob)
                guesses += [(lobe, 0.7 * blob.radius) for lobe in blob.lobes]
                near = np.array(
                    index.query_ball_point(blob.centre * aspect, p.SWELLING_REACH * blob.radius),
                    int,
                )
                is_open[near[sizes[near] < 0.7 * p.SWELLING * blob.radius]] = False
    kept = [blob for at, blob in enumerate(found) if not _yields(blob, found[at + 1 :], aspect)]
    return sorted(kept, key=lambda blob: tuple(blob.centre))


def _yields(blob: _Blob, others: list[_Blob], aspect: Floats) -> bool:
    """Whether a blob is part of a larger one, or a swelling in its arbor."""
    centres = np.reshape([other.centre for other in others], (-1, 3))
    radii = np.array([other.radius for other in others])
    near = np.linalg.norm((centres - blob.centre) * aspect, axis=1) < p.SWELLING_REACH * radii
    larger = np.flatnonzero(near & (radii >= blob.radius))
    return any(blob.radius < p.SWELLING * radii[at] or blob.overlaps(others[at]) for at in larger)


def _at_seeds(stack: AnyVolume, seeds: Points, width: float) -> list[_Blob]:
    balls, blobs = [], []
    for seed in seeds:
        centre = np.rint(np.nan_to_num(seed)).clip(0, np.subtract(stack.shape, 1)).astype(int)
        column, away = _around(centre, width, len(stack), stack.shape)
        profile = np.asarray(stack[column], np.float32)[:, away <= width].mean(axis=1)
        off = np.nan_to_num(abs(np.arange(len(stack)) - seed[0])) / (3 * width)
        centre[0] = np.argmax((profile - np.median(profile)).clip(1e-9) / (1 + off))
        balls.append(_Blob(centre, width, 1))
        fits = (_Blob.near(stack, centre, width * 2**k, width) for k in range(5))
        sharp = (
            fit
            for fit in fits
            if fit and fit.edge > p.SEEDED_EDGE and not fit.is_tuft(stack, width)
        )
        bodies = [fit for fit in sharp if np.hypot(*(fit.centre - centre)[1:]) < fit.radius + width]
        blobs.append(
            max(bodies, key=lambda body: body.radius * body.contrast**2, default=balls[-1])
        )
    # Cells that show as one body share it out.
    return [
        replace(blob, centre=np.append(blob.centre[0], ball.centre[1:]), radius=0.75 * blob.radius)
        if any(blob.overlaps(other) for other in blobs if other is not blob)
        else blob
        for ball, blob in zip(balls, blobs, strict=True)
    ]


def _candidates(foreground: Foreground, width: float) -> tuple[Indices, Floats]:
    """Where the foreground is brightest in windows of 3 x 3 cells, and radii, for each octave."""
    places, sizes = [np.empty((0, 3), np.int64)], [np.empty(0)]
    cells, side, by = foreground, 1, round(width)
    counts: np.ndarray = np.ones(len(cells))
    while len(cells) and side * by < p.SOMA_RADII[1] * width:
        side *= by
        shape = tuple(-(-np.array(cells.shape) // (1, by, by)))
        flat = np.ravel_multi_index(tuple((cells.voxels // (1, by, by)).T), shape)
        flat, owners = np.unique(flat, return_inverse=True)
        voxels, counts = np.column_stack(np.unravel_index(flat, shape)), np.bincount(owners, counts)
        sums = np.bincount(owners, cells.contrast).astype(np.float64)
        cells, by = Foreground(voxels, sums, shape, cells.aspect), 2
        window = np.column_stack([cells.neighbours[:, OFFSETS[:, 0] == 0], np.arange(len(cells))])
        light = np.append(cells.contrast, 0)[window]
        low, high = (np.clip((voxels[:, 1:] + k) * side, 0, foreground.shape[1:]) for k in (-1, 2))
        areas = (high - low).prod(axis=1)
        ranks = np.argsort(np.argsort(light.sum(axis=1) / areas, kind="stable"))
        best = ranks > np.append(ranks, -1)[cells.neighbours].max(axis=1)
        best &= np.append(counts, 0)[window].sum(axis=1) > 0.35 * areas
        shares = light[best] / light[best].sum(axis=1, keepdims=True)
        middles = (np.einsum("ij,ijk->ik", shares, voxels[window[best]]) + 0.5) * (1, side, side)
        middles = np.minimum(middles.astype(np.int64), np.subtract(foreground.shape, 1))
        if side < 3 * width:
            # Most small places are plain neurite, which shows without reading the stack.
            inner, outer = (_ring(foreground, middles, k * side) for k in (1, 2.7))
            middles = middles[np.quantile(inner, 0.25, 1) > 2.5 * width / side * outer.mean(axis=1)]
        places.append(middles)
        sizes.append(np.full(len(middles), 1.3 * side))
    return np.vstack(places), np.concatenate(sizes)


def _ring(foreground: Foreground, centres: Indices, radius: float) -> Floats:
    """The contrast at 16 places round each centre, (N, 16)."""
    angles = np.arange(16) * np.pi / 8
    steps = np.rint(radius * np.array([0 * angles, np.sin(angles), np.cos(angles)])).astype(int)
    flat = np.ravel_multi_index(
        tuple(centres.T[..., None] + steps[:, None]), foreground.shape, "clip"
    )
    at = np.searchsorted(foreground.flat, flat).clip(max=len(foreground) - 1)
    return foreground.contrast[at] * (foreground.flat[at] == flat)


def _solid(light: Float32Array, near: Mask, width: float) -> Mask:
    """What is bright in a plane, with the nuclei that reach into `near`.

    A loop of neurites encloses a dark hole too, but one that is angular or has a thin wall.
    """
    bright = light > p.SOMA_LEVEL
    holes, _ = ndimage.label(~bright)
    solid = bright.copy()
    for label in np.setdiff1d(
        holes[near], np.r_[0, holes[0], holes[-1], holes[:, 0], holes[:, -1]]
    ):
        hole = holes == label
        if _quantile(light[hole], 0.5) < 0.7 * p.SOMA_LEVEL:
            radius = _depths(hole).max()
            if radius < 0.7 * width or hole.sum() > 1.7 * np.pi * radius**2:
                continue
            wall = max(width, radius / 4) * (1 if _quantile(light[hole], 0.25) > 0.06 else 2)
            if bright[~hole & (_depths(~hole) <= wall)].mean() < 0.85:
                continue
        solid |= hole
    return solid


def _summit(depths: Floats, start: Mask) -> tuple[float, Indices]:
    """The greatest depth that is reached from `start` without passing a neck, and its place."""
    peak, core = 0.0, start
    while (higher := depths[core].max()) > peak:
        peak, core = higher, _joined(depths > 0.92 * higher, core & (depths == higher))
    top = np.argwhere(core & (depths >= 0.95 * peak))
    return float(peak), top[np.linalg.norm(top - top.mean(axis=0), axis=1).argmin()]


def _along_z(
    stack: AnyVolume, centre: Indices, radius: float, floor: float
) -> tuple[Indices, float]:
    """A disc's centre in the middle of the planes in which it is bright, and half their number."""
    column, away = _around(centre, 1.3 * radius, 5 * radius, stack.shape)
    profile = np.asarray(stack[column], np.float32)[:, away < 1.3 * radius].mean(axis=1) - floor
    planes = np.arange(column[0].start, column[0].stop)
    here = planes == centre[0]
    run = _joined((profile > profile[here] / 2) | here, here)
    z = round(np.average(planes[run], weights=profile[run].astype(float) ** 2 + 1e-300))
    # A ball's section has half its greatest area at 0.7 of its radius.
    return np.append(z, centre[1:]), run.sum() / 1.4


def _around(
    centre: Indices, reach: float, planes: float, shape: tuple[int, ...]
) -> tuple[Region, Floats]:
    """A region, and the distance from the centre in its plane."""
    point = tuple(slice(at, at + 1) for at in centre.tolist())
    region = grown(point, (int(planes), int(reach) + 1, int(reach) + 1), shape, (1, 1, 1))
    return region, _distances(region, centre)


def _distances(region: Region, centre: Indices) -> Floats:
    y, x = (np.arange(side.start, side.stop) for side in region[1:])
    return np.sqrt((y[:, None] - centre[1]) ** 2 + (x - centre[2]) ** 2)


def _corner(region: Region) -> Indices:
    return np.array([side.start for side in region])


def _blur(radius: float, width: float) -> float:
    return max(width / 4, radius / 12)


def _read(stack: AnyVolume, region: Region, blur: float) -> Float32Array:
    crop = np.asarray(stack[region], np.float32)
    return ndimage.gaussian_filter(crop, blur, truncate=2.5, axes=(1, 2))


def _projection(foreground: Foreground, region: Region) -> Mask:
    corner, shape = _corner(region), shape_of(region)
    ends = np.ravel_multi_index(tuple(np.array([corner, corner + shape - 1]).T), foreground.shape)
    voxels = foreground.voxels[slice(*np.searchsorted(foreground.flat, ends))] - corner
    seen = np.zeros(shape[1:], bool)
    seen[tuple(voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].T[1:])] = True
    return seen


def _depths(mask: Mask) -> Floats:
    """The distance to a mask's surface. The image's edge is none, so a full mask has no depth."""
    return np.zeros(mask.shape) if mask.all() else ndimage.distance_transform_edt(mask) - mask / 2


def _joined(mask: Mask, start: Mask) -> Mask:
    """The parts of a mask that reach into `start`."""
    parts, count = ndimage.label(mask)
    return mask & (np.bincount(parts[start], minlength=count + 1) > 0)[parts]


def _quantile(values: Float32Array, share: float) -> float:
    """On so few values, `np.quantile` takes ten times as long."""
    return float(np.sort(values, axis=None)[int(share * values.size)])
