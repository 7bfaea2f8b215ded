"""Thin neurites that stand out of the noise and texture round them, however faint they are.

A difference of Gaussians is divided by its local spread. Noise and specks cross any low level of
that here and there, so a piece counts only if the mean along some straight line through it is high.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Volume
from neurolight.filters.background import Background, cap_lone_peaks
from neurolight.filters.curvature import smooth
from neurolight.filters.noise import LocalNoise, blank_value
from neurolight.filters.regions import label_voxels, mask_of, spans_of

_LEAST_SIGMAS = 2.5
"""Every voxel of a fibre lies this many local standard deviations above its surroundings."""

_FINE, _COARSE = (1.2, 0.8), (3.8, 1.8)
"""The Gaussians' sigmas in pixels, and the least that each has along z, in planes."""

_HALF_LINE, _CAP = 6, 5.0
"""A line runs this many fine sigmas each way. The cap keeps one bright speck from carrying it."""

_FLANK = 0.4, [*product([0], (-3, 0, 3), (-3, 0, 3)), *np.diag([2, 5, 5]), *-np.diag([2, 5, 5])]
_HALO = 0.05, [*product((-8, -4, 4, 8), (-6, -3, 0, 3, 6), (-6, -3, 0, 3, 6))]
"""A share and some offsets. A voxel dimmer than that share of a voxel at one of the offsets is
taken for the brighter one's blur."""

_BEAD_GAP = (3, 4, 4)
_BORDER = 3
"""Shading that rises to the border looks like a ridge within this many pixels of it."""

_SLAB_VOXELS, _MARGIN = 2**24, 16


class _Evidence(NamedTuple):
    """What makes a fibre. The first three are means along a line, in local standard deviations.

    Attributes:
        each: Every voxel lies above this.
        best: Somewhere a piece lies above this.
        sure: A chain of pieces that nowhere lies above this must span twice as far. A crease in
            the shading can lift the noise along it over `best`, but not for long.
        span: A chain's least span, in pixels.
    """

    each: float
    best: float
    sure: float
    span: float


_EVIDENCE = {2: _Evidence(3.5, 4.5, 4.5, 60.0), 3: _Evidence(2.2, 3.2, 3.8, 18.0)}
"""In a plane, texture chains up far more easily than in a stack."""


@dataclass(frozen=True, eq=False)
class Fibres:
    """The voxels of thin neurites.

    Attributes:
        flat: Their indices in the flattened stack, ascending.
        contrast: How far each lies above its surroundings, after smoothing.
        noise: The standard deviation of that contrast in the tissue round each.
        flank: The contrast under which each would be the flank of something brighter.
        line_mean: The best mean along a straight line through each, in units of the noise.
    """

    flat: Indices
    contrast: Float32Array
    noise: Float32Array
    flank: Float32Array
    line_mean: Float32Array

    @classmethod
    def find(cls, stack: Volume, background: Background, aspect: Floats, known: Indices) -> Self:
        """Search a (z, y, x) stack, slab by slab.

        Args:
            known: The flat indices of the neurites that have been found already.
        """
        area, blank = stack[0].size, blank_value(stack)
        count = max(len(stack) // max(_SLAB_VOXELS // area, 2 * _MARGIN), 1)
        parts = []
        for own in np.array_split(np.arange(len(stack)), count):
            planes = slice(max(own[0] - _MARGIN, 0), own[-1] + 1 + _MARGIN)
            padding = None if background.padding is None else background.padding[planes]
            band = _band(background.filled(stack, planes), aspect)
            slab = stack[planes]
            noise = LocalNoise.of(band, slab == blank, padding) or LocalNoise.of_masked(
                band, slab[slab > blank] - np.float64(blank)
            )
            flat, *measures = _search(band, noise, aspect, padding)
            flat += planes.start * area
            inside = (flat >= own[0] * area) & (flat < (own[-1] + 1) * area)
            parts.append([flat[inside], *(measure[inside] for measure in measures)])
        found = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return found._select(_in_long_chains(found, known, stack.shape, aspect))

    def cores(self) -> Self:
        """Without the flanks, so that a fibre's width does not grow with its brightness."""
        return self._select(self.contrast > self.flank)

    def _select(self, keep: Mask) -> Self:
        return type(self)(*(column[keep] for column in vars(self).values()))


def _in_long_chains(found: Fibres, known: Indices, shape: tuple[int, ...], aspect: Floats) -> Mask:
    """Which voxels are in a chain of close pieces that is long without the help of `known`.

    Spines and out-of-focus speckle hang on a bright neurite, and would borrow its length.
    """
    grid = tuple(np.floor_divide(shape, _BEAD_GAP) + 1)
    voxels, others = (np.column_stack(np.unravel_index(x, shape)) for x in (found.flat, known))
    cells, taken = (_flat(x // _BEAD_GAP, grid) for x in (voxels, others))
    free = ~np.isin(cells, taken)
    filled, chains = label_voxels(mask_of(cells[free], grid))
    chains, needed = chains[filled.searchsorted(cells[free])], _EVIDENCE[2 if shape[0] == 1 else 3]
    # A plane counts as a pixel at most, because a microscope draws every speck out along z.
    spans = spans_of(np.minimum(aspect, 1.0) * voxels[free], chains)
    sure = np.isin(chains, chains[found.line_mean[free] > needed.sure])
    long = mask_of(cells[free][spans >= np.where(sure, 1, 2) * needed.span], grid)
    return ndimage.maximum_filter(long, 3).take(cells)


def _band(slab: Float32Array, aspect: Floats) -> Float32Array:
    """The difference of Gaussians. The slab is changed."""
    slab -= np.median(slab[:, ::8, ::8])
    # A camera's hot pixel is at the same place in every plane.
    cap_lone_peaks(slab, 0)
    coarse = 1 / _sigmas(_COARSE, aspect)
    surroundings = smooth(slab, 1, coarse)
    for shape in np.diag(np.subtract(slab.shape, 1)) + 1:  # the weight that lies inside the slab
        surroundings /= smooth(np.ones(shape, np.float32), 1, coarse)
    band = smooth(np.subtract(slab, surroundings, out=slab), 1, 1 / _sigmas(_FINE, aspect))
    band -= np.median(band[:, ::3, ::3], axis=(1, 2), keepdims=True)  # planes may flicker
    return band


def _sigmas(scale: tuple[float, float], aspect: Floats) -> Floats:
    return np.maximum(scale[0] / aspect, (scale[1], 0, 0))


def _search(
    band: Float32Array, noise: LocalNoise | None, aspect: Floats, padding: Mask | None
) -> tuple[Indices, Float32Array, Float32Array, Float32Array, Float32Array]:
    """The fields of `Fibres` for one slab."""
    if noise is None:
        nothing = np.empty(0, np.float32)
        return np.empty(0, np.int64), nothing, nothing, nothing, nothing
    z_scores = noise.everywhere()
    np.clip(np.divide(band, z_scores, out=z_scores), -_CAP, _CAP, out=z_scores)
    if padding is not None:
        z_scores[padding] = 0
    axes, last = 2 if len(band) == 1 else 3, np.subtract(band.shape, 1)
    needed, voxels = _EVIDENCE[axes], np.argwhere(z_scores > _LEAST_SIGMAS)
    along = np.arange(-_HALF_LINE, _HALF_LINE + 1)[:, None] * _sigmas(_FINE, aspect)
    means = _best_lines(z_scores, voxels, np.rint(_directions(axes) * along).astype(np.int64))
    voxels, means = voxels[means > needed.each], means[means > needed.each]

    flat, pieces = label_voxels(mask_of(_flat(voxels, band.shape), band.shape))
    inner = np.minimum(voxels, last - voxels)[:, 1:].min(axis=1) >= _BORDER
    keep = np.isin(pieces, pieces[inner & (means > needed.best)])
    keep[keep] = band.take(flat[keep]) > _blur_at(band, voxels[keep], *_HALO)
    flat, voxels = flat[keep], voxels[keep]
    return flat, band.take(flat), noise.at(voxels), _blur_at(band, voxels, *_FLANK), means[keep]


def _flat(voxels: Indices, shape: tuple[int, ...]) -> Indices:
    return np.ravel_multi_index(tuple(voxels.T), shape)


def _blur_at(band: Float32Array, voxels: Indices, share: float, steps: ArrayLike) -> Float32Array:
    return share * _highest(band, voxels, np.array(steps, np.int64))


def _directions(axes: int) -> Floats:
    """Vectors, (N, 1, 3), about 12 degrees apart on half a circle or half a sphere.

    The steep ones are longer, because a microscope draws every speck out along z.
    """
    if axes == 2:
        rise, turn = np.zeros(16), np.arange(16) * np.pi / 16
    else:
        rise, turn = np.arange(120) / 120, np.arange(120) * np.pi * (3 - np.sqrt(5))
    level = np.sqrt(1 - rise**2)
    units = np.column_stack([rise, level * np.sin(turn), level * np.cos(turn)])
    return (units * (1 + 1.5 * rise[:, None] ** 4))[:, None]


@numba.njit(cache=True, fastmath=True)
def _best_lines(z_scores: Float32Array, voxels: Indices, lines: Indices) -> Float32Array:
    """The highest mean along any of `lines`, (directions, steps, 3), through each voxel."""
    depth, height, width = z_scores.shape
    best = np.zeros(len(voxels), np.float32)
    for n in range(len(voxels)):
        for line in lines:
            total = 0.0
            for k in range(len(line)):
                z, y = voxels[n, 0] + line[k, 0], voxels[n, 1] + line[k, 1]
                x = voxels[n, 2] + line[k, 2]
                if 0 <= z < depth and 0 <= y < height and 0 <= x < width:
                    total += z_scores[z, y, x]
            best[n] = max(best[n], total / len(line))
    return best


@numba.njit(cache=True)
def _highest(band: Float32Array, voxels: Indices, steps: Indices) -> Float32Array:
    """The highest value at any of `steps` from each voxel, and at least 0."""
    depth, height, width = band.shape
    highest = np.zeros(len(voxels), np.float32)
    for n in range(len(voxels)):
        for k in range(len(steps)):
            z, y = voxels[n, 0] + steps[k, 0], voxels[n, 1] + steps[k, 1]
            x = voxels[n, 2] + steps[k, 2]
            if 0 <= z < depth and 0 <= y < height and 0 <= x < width:
                highest[n] = max(highest[n], band[z, y, x])
    return highest
