"""How wide an image's neurites are, and the coarser grid on which they are a few pixels wide.

A ridge's width is the scale at which it answers a Mexican hat most strongly (Lindeberg 1998). That
needs no level for the background, and is the full width at half maximum to within 4% both for a
Gaussian profile and for a mask's flat one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Points, Volume
from neurolight.filters.curvature import smooth
from neurolight.filters.foreground import OFFSETS, label_components
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, regions

USUAL_WIDTH = 2.5
"""In pixels. An image without neurites is given it."""

_WIDEST_UNBINNED, _WIDEST_BINNED = 4.0, 3.0

_THIN_SHARE = 1 / 3
"""The share of the neurites' length that is thinner than the image's width."""

_BLOCK_2D, _BLOCK_3D = (1, 2048, 2048), (32, 512, 512)
_MOST_BLOCKS, _ENOUGH_RIDGE = 64, 5000
"""A large image is sampled until it has shown so many pixels of ridge."""

# Lengths from here on are in the pixels of one level of a pyramid.
_BAND = (1.2, 2.4)
_Z_SMEAR = 1.6
"""How many times deeper than wide a microscope shows a thin neurite."""

_CELL, _STRETCH = 32, 12
"""The noise is measured in cells, and the width over stretches of ridge."""

_RIDGE_SIGMAS, _NEURITE_SIGMAS = 2.0, 4.5
"""A ridge runs on while it clears the noise by the first. On average it must clear the second."""

_SHORTEST, _SLENDERNESS = 14, (4.0, 9.0)
"""Spines and debris are short. A ridge starts to count at the first of these lengths, in its own
widths, and counts in full from the second."""

_LEAST_FLANK = 0.4
"""A neurite falls off to both sides, by at least this share of each other. An edge does not."""

_OWN_WIDTH = 3.6
"""A level measures the widths round this one. Those an octave away are left to the next."""

_STEPS = OFFSETS[OFFSETS[:, 0] == 0, 1:]
_MOST_TURN = math.radians(28)

_ACROSS = np.arange(-9, 9.1, 0.5)
_SIGMAS = 0.6 * 2 ** (np.arange(35) / 16)
_FWHM = math.sqrt(8 * math.log(2))
_INTERPOLATION = 1 / 6
"""The variance of the blur that linear interpolation adds to a profile."""


def neurite_width(stack: AnyVolume, aspect: Floats, threshold: float | None = None) -> float:
    """The full width at half maximum of the thinner neurites, in pixels along x.

    Each neurite counts by its length in the plane, however faint it is.

    Args:
        stack: A raw image, a probability map or a mask, (z, y, x).
        aspect: A voxel's sides, in units of its side along x.
        threshold: What does not rise above it is no neurite.
    """
    found = [np.empty((2, 0))]
    for region in _sample(stack.shape):
        found += _ridges_by_level(stack[region], aspect, threshold)
        if np.hstack(found)[1].sum() > _ENOUGH_RIDGE:
            break
    widths, lengths = np.hstack(found)
    if lengths.sum() < _SHORTEST:
        return USUAL_WIDTH
    return float(np.quantile(widths, _THIN_SHARE, weights=lengths, method="inverted_cdf"))


@dataclass(frozen=True)
class Binning:
    """A grid whose voxels each cover a whole number of an image's.

    Attributes:
        factors: How many, along (z, y, x). The last voxel of a row may cover fewer.
        shape: The image's.
    """

    factors: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, width: float, aspect: Floats, shape: tuple[int, ...]) -> Self:
        """The binning that leaves neurites 2 to 3 pixels wide, if they are over 4 wide."""
        side = math.ceil(width / _WIDEST_BINNED) if width > _WIDEST_UNBINNED else 1
        return cls._to_side(side, aspect, shape) if side > 1 else cls((1, 1, 1), shape)

    @classmethod
    def _to_side(cls, side: int, aspect: Floats, shape: tuple[int, ...]) -> Self:
        return cls(tuple(np.clip(np.rint(side / aspect), 1, shape).astype(int).tolist()), shape)

    @property
    def binned_shape(self) -> tuple[int, ...]:
        return tuple(-(-size // n) for size, n in zip(self.shape, self.factors, strict=True))

    def binned(self, stack: AnyVolume) -> AnyVolume:
        """The means as float32, or the stack itself if every factor is 1. A lazy one stays lazy."""
        if max(self.factors) == 1:
            return stack
        if not isinstance(stack, LazyVolume):
            return _means(stack, self.factors)

        def read(region: Region) -> Volume:
            sides = zip(region, self.factors, strict=True)
            source = tuple(slice(side.start * n, side.stop * n) for side, n in sides)
            return _means(stack[source], self.factors)

        chunk = stack.chunk and Binning(self.factors, stack.chunk).binned_shape
        return LazyVolume(self.binned_shape, np.dtype(np.float32), read, chunk)

    def sampled(self, stack: Volume) -> Float32Array:
        """The value at the middle of each bin."""
        middles, shape = (np.array(self.factors) - 1) / 2, self.binned_shape
        return ndimage.affine_transform(
            np.float32(stack), np.diag(self.factors), middles, shape, order=1, mode="nearest"
        )

    def binned_aspect(self, aspect: Floats) -> Floats:
        return aspect * self.factors / self.factors[2]

    def to_binned(self, points: Points) -> Points:
        return (points + 0.5) / self.factors - 0.5

    def to_image(self, points: Points) -> Points:
        """Points of the binned grid on the image's, and inside it."""
        return np.clip((points + 0.5) * self.factors - 0.5, 0, np.subtract(self.shape, 1))


def _means(stack: Volume, factors: tuple[int, ...]) -> Float32Array:
    for axis, factor in enumerate(factors):
        if factor > 1:
            rows = stack.swapaxes(0, axis)
            sums = rows[::factor].astype(np.float32)
            counts = np.ones((len(sums), 1, 1), np.float32)
            for part in (rows[start::factor] for start in range(1, factor)):
                sums[: len(part)] += part
                counts[: len(part)] += 1
            stack = np.divide(sums, counts, out=sums).swapaxes(0, axis)
    return np.ascontiguousarray(stack, np.float32)


def _sample(shape: tuple[int, ...]) -> list[Region]:
    """Blocks of about equal size, in an order that spreads them over the image."""
    counts = np.ceil(np.divide(shape, _BLOCK_2D if shape[0] == 1 else _BLOCK_3D))
    blocks = list(regions(shape, np.ceil(shape / counts).astype(int).tolist()))
    return [blocks[i] for i in np.random.default_rng(0).permutation(len(blocks))[:_MOST_BLOCKS]]


def _ridges_by_level(block: Volume, aspect: Floats, threshold: float | None) -> Iterator[Floats]:
    """The widths and lengths of stretches of neurite, (2, N), at each halving of a block."""
    low, high = float(block.min()), float(block.max())
    level = -np.inf if threshold is None else threshold
    if high <= max(low, level):
        return
    stack = np.subtract(block, low, dtype=np.float32)
    stack /= high - low
    pixel = 1
    while min(stack.shape[1:]) >= 8:
        widths, lengths = _stretches(stack, aspect, (level - low) / (high - low))
        octaves = np.log2(widths / _OWN_WIDTH).clip(0 if pixel == 1 else -1)
        yield pixel * np.array([widths, lengths * np.clip(1.5 - 2 * np.abs(octaves), 0, 1)])
        halving = Binning._to_side(2, aspect, stack.shape)
        stack, aspect = _means(stack, halving.factors), halving.binned_aspect(aspect)
        pixel *= 2


def _stretches(stack: Float32Array, aspect: Floats, threshold: float) -> tuple[Floats, Floats]:
    """The width and the length of each stretch of a slender ridge, in a stack from 0 to 1."""
    band = _band_pass(stack, aspect)
    top = band.max(axis=0)
    noise = _noise(band)
    y, x, normals, shifts = _crests(top, _RIDGE_SIGMAS * noise)
    z = band[:, y, x].argmax(axis=0)

    ridges = _ridges(z, y, x, normals, top.shape)
    sizes = np.bincount(ridges)
    squares = sum((c - (np.bincount(ridges, c) / sizes)[ridges]) ** 2 for c in (y, x))
    spans = np.sqrt(12 * np.bincount(ridges, squares) / sizes)
    heights = np.bincount(ridges, top[y, x] / noise[y, x]) / sizes
    keep = ((spans >= _SHORTEST) & (heights * np.sqrt(spans / _SHORTEST) > _NEURITE_SIGMAS))[ridges]
    keep &= stack[z, y, x] > threshold
    if not keep.any():
        return np.empty(0), np.empty(0)
    z, y, x, ridges = z[keep], y[keep], x[keep], ridges[keep]
    normals, shifts = normals[keep], shifts[keep]

    places = np.array([y, x])[..., None] + normals.T[..., None] * (shifts[:, None] + _ACROSS)
    places = np.concatenate([np.broadcast_to(z[:, None], places.shape[1:])[None], places])
    profiles = ndimage.map_coordinates(stack, places, order=1, mode="nearest")
    keys = np.ravel_multi_index((ridges, y // _STRETCH, x // _STRETCH), (len(sizes), *top.shape))
    _, first, stretches = np.unique(keys, return_index=True, return_inverse=True)
    flipped = (normals * normals[first][stretches]).sum(axis=1) < 0
    profiles[flipped] = profiles[flipped, ::-1]
    sums = np.zeros((len(first), len(_ACROSS)))
    np.add.at(sums, stretches, profiles)

    widths, is_ridge = _profile_widths(sums)
    shares = np.interp(spans[ridges[first]] / widths, _SLENDERNESS, (0, 1))
    keep = is_ridge & (shares > 0)
    widths /= np.linalg.norm(normals[first] / aspect[1:], axis=1)
    return widths[keep], (shares * np.bincount(stretches))[keep]


def _band_pass(stack: Float32Array, aspect: Floats) -> Float32Array:
    """A difference of Gaussians in the plane, after a blur along z."""
    margin = 6
    padded = np.pad(stack, [(0, 0), (margin, margin), (margin, margin)], mode="symmetric")
    fine = smooth(padded, _BAND[0], np.array([aspect[0] / _Z_SMEAR, 1, 1]))
    fine -= smooth(fine, math.sqrt(_BAND[1] ** 2 - _BAND[0] ** 2), np.array([np.inf, 1, 1]))
    return fine[:, margin:-margin, margin:-margin]


def _noise(band: Float32Array) -> Float32Array:
    """The band's standard deviation round each pixel of the plane. It holds the texture too."""
    _, height, width = band.shape
    sizes = np.abs(band[:: len(band) // 8 + 1, ::2, ::2])
    sizes = np.pad(sizes, [(0, 0), *((0, -n % (_CELL // 2)) for n in sizes.shape[1:])], "symmetric")
    cells = sizes.reshape(len(sizes), -1, _CELL // 2, sizes.shape[2] // (_CELL // 2), _CELL // 2)
    cells = cells.transpose(1, 3, 0, 2, 4).reshape(cells.shape[1], cells.shape[3], -1)
    rank = cells.shape[2] // 3
    noise = np.maximum(np.partition(cells, rank)[..., rank] / 0.43, 1e-5)
    return noise.repeat(_CELL, 0).repeat(_CELL, 1)[:height, :width]


def _crests(plane: Float32Array, level: Float32Array) -> tuple[Indices, Indices, Floats, Floats]:
    """The pixels on a crest above `level`, the normal of each, and how far along it the top is."""
    y, x = np.nonzero((plane > level)[1:-1, 1:-1])
    y, x = y + 1, x + 1
    near = plane[y + np.arange(-1, 2)[:, None, None], x + np.arange(-1, 2)[:, None]]
    yy, xx = near[0, 1] - 2 * near[1, 1] + near[2, 1], near[1, 0] - 2 * near[1, 1] + near[1, 2]
    yx = (near[0, 0] + near[2, 2] - near[0, 2] - near[2, 0]) / 4
    angle = np.arctan2(-2 * yx, yy - xx) / 2
    normals = np.column_stack([np.sin(angle), np.cos(angle)]).astype(float)
    bend = np.hypot((yy - xx) / 2, yx) - (yy + xx) / 2
    slope = normals[:, 0] * (near[2, 1] - near[0, 1]) + normals[:, 1] * (near[1, 2] - near[1, 0])
    keep = np.abs(slope / 2) < 0.7 * bend
    return y[keep], x[keep], normals[keep], slope[keep] / 2 / bend[keep]


def _ridges(z: Indices, y: Indices, x: Indices, normals: Floats, shape: tuple[int, ...]) -> Indices:
    """Number the runs of crest pixels that keep their direction and depth from one to the next."""
    numbers = np.full(shape, -1, np.int32)
    numbers[y, x] = np.arange(len(y))
    others = numbers[y[:, None] + _STEPS[:, 0], x[:, None] + _STEPS[:, 1]]
    is_ahead = np.abs(normals @ _STEPS.T) < 0.8 * np.linalg.norm(_STEPS, axis=1)
    is_parallel = np.abs(np.einsum("ij,ikj->ik", normals, normals[others])) > math.cos(_MOST_TURN)
    is_level = np.abs(z[others] - z[:, None]) <= 1
    return label_components(np.where(is_ahead & is_parallel & is_level, others, np.int32(-1)))


def _profile_widths(profiles: Floats) -> tuple[Floats, Mask]:
    """Each profile's width, and whether it falls off to both sides."""
    squares = (_ACROSS / _SIGMAS[:, None]) ** 2
    bells = np.exp(-squares / 2)
    # Cut off at the profile's ends, a hat must still sum to 0.
    hats = bells * (np.average(squares, 1, bells)[:, None] - squares) / _SIGMAS[:, None] ** 1.5
    half = np.sign(_ACROSS) / 2 + 0.5
    left, right = profiles @ (hats * half).T, profiles @ (hats * (1 - half)).T
    answers = left + right
    best = answers.argmax(axis=1)
    flanks = np.sort([side[np.arange(len(best)), best] for side in (left, right)], axis=0)
    widths = _FWHM * np.sqrt(_SIGMAS[best] ** 2 - _INTERPOLATION)
    return widths, flanks[0] > _LEAST_FLANK * np.abs(flanks[1])
