"""The standard deviation of an image's noise, read off its quantiles so that neurites do not count.

`level_and_noise` is the estimator, and `background_noise` chooses a stack's sample for it.
Differences and band-pass images are centred on 0, so the median of their sizes is enough.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from neurolight.arrays import Float32Array, Floats, Indices, Mask, Volume
from neurolight.volumes.blocks import AnyVolume

_MAD_IN_SIGMAS = 0.6745
"""The median absolute deviation of Gaussian noise, in standard deviations."""

_PATCHES, _PATCH = 2000, 6

_QUIET_QUANTILE, _QUIET_FACTOR = 0.02, 4.0
"""A patch is quiet if its deviation is within this factor of that quantile of the patches'."""

_TILE = 32
_SAMPLE_VOXELS = 2**21

_CELL = {2: (1, 48, 48), 3: (16, 32, 32)}

_LEAST_LIT = 0.3
"""Where less of a cell than this differs from a blank background, its noise cannot be measured."""

_STRONG = 10.0
"""What lies so many times a quiet cell's noise from 0 is a neurite, or the dip beside one."""

_ROUNDING = 1e-5
"""No noise is less than this share of the highest value."""

_UNMEASURED = 1000
"""A cell that is mostly blank counts as this many times noisier than most, so it yields nothing."""

_GREY_LEVELS, _MASK_EDGE, _SPECKLE = 2.0, 0.1, 5.0
"""What stands in for the noise where the background is blank: so many steps of grey, this share
of the step at the mask's edge, or so many times the median size of what specks leave."""


def level_and_noise(values: Volume, *, both_sides: bool = False) -> tuple[float, float]:
    """The median, and the standard deviation of the noise round it.

    That is read off the upper side, since detectors and users clip the lower one at 0.

    Args:
        both_sides: Read it off the quartiles, which more of the values may lie far above.
    """
    low, high, sigmas = (0.25, 0.75, 1.349) if both_sides else (0.5, 0.841, 1.0)
    lower, median, upper = np.quantile(values, [low, 0.5, high]).tolist()
    return median, (upper - lower) / sigmas


def background_noise(stack: AnyVolume, imaged: Mask | None = None) -> tuple[float, float]:
    """The background's level and standard deviation, from a sample of quiet patches.

    Args:
        imaged: Where to sample, on the stack's grid or a coarser one.
    """
    corners = np.random.default_rng(0).integers(stack.shape, size=(_PATCHES, 3))
    if imaged is not None:
        counted = imaged[tuple((corners * imaged.shape // stack.shape).T)]
        corners = corners[counted] if counted.any() else corners
    z, y, x = corners.T[..., None]
    down, across = np.indices((_PATCH, _PATCH)).reshape(2, -1) - _PATCH // 2
    patches = stack[z, (y + down) % stack.shape[1], (x + across) % stack.shape[2]].astype(float)
    # Where neurites are dense they would pass for noise, so patches that hold one are left out.
    # Only darker patches set the limit, since a saturated soma varies less than any background.
    deviations, means = patches.std(axis=1), patches.mean(axis=1)
    quietest = np.quantile(deviations[means <= np.quantile(means, 0.75)], _QUIET_QUANTILE)
    return level_and_noise(patches[deviations <= _QUIET_FACTOR * quietest])


def masked_noise(stack: Volume) -> float:
    """The white noise in the lit part of a stack that is mostly blank, and otherwise 0.

    A masked or thresholded stack has a background without noise, and noise in what was kept.
    """
    rows = stack.reshape(-1, stack.shape[2])
    chosen = np.random.default_rng(0).permutation(len(rows))[: _SAMPLE_VOXELS // rows.shape[1] + 1]
    rows = rows[chosen].astype(np.float32)
    lit = rows != np.median(rows)
    bends = np.diff(rows, 2)[lit[:, :-2] & lit[:, 1:-1] & lit[:, 2:]]
    return 0.0 if lit.mean() > 0.5 else _white_noise(bends)


def tile_noise(stack: Float32Array, flat: Indices) -> Floats:
    """The white noise in the tile of its plane that each voxel lies in."""
    voxels = np.column_stack(np.unravel_index(flat, stack.shape))
    corners, tiles = np.unique(voxels - voxels % (1, _TILE, _TILE), axis=0, return_inverse=True)
    bends = (np.diff(stack[z, y : y + _TILE, x : x + _TILE], 2) for z, y, x in corners)
    return np.array([_white_noise(tile) for tile in bends])[tiles]


def _white_noise(bends: Float32Array) -> float:
    """From second differences, whose variance is 6 times that of white noise."""
    return float(np.median(np.abs(bends)) / _MAD_IN_SIGMAS / np.sqrt(6)) if bends.size else 0.0


@dataclass(frozen=True, eq=False)
class LocalNoise:
    """The noise and texture of a band-pass stack, interpolated between cells on a log scale."""

    cells: Float32Array
    shape: tuple[int, ...]

    @classmethod
    def of(cls, band: Float32Array, blank: Mask, padding: Mask | None) -> Self | None:
        """None if the stack shows no noise, as where its background is masked to zero.

        Args:
            band: A (z, y, x) stack whose background is 0 on average.
            blank: Where the image has its `blank_value`.
            padding: Where the image is padded, if anywhere.
        """
        sides = zip(band.shape, _CELL[2 if len(band) == 1 else 3], strict=True)
        edges = [np.linspace(0, n, max(round(n / side), 1) + 1, dtype=int) for n, side in sides]
        steps = (1, 1, 1) if len(band) == 1 else (1, 2, 2)
        cells, samples = np.full([len(along) - 1 for along in edges], np.nan, np.float32), {}
        for index in np.ndindex(cells.shape):
            cell = tuple(
                slice(e[i], e[i + 1], n) for e, i, n in zip(edges, index, steps, strict=True)
            )
            imaged = np.True_ if padding is None else ~padding[cell]
            if imaged.mean() > 0.25:
                lit, cells[index] = imaged & ~blank[cell], np.inf
                if (share := lit.mean() / imaged.mean()) >= _LEAST_LIT:
                    # Noise that is cut off at zero has a longer tail than its spread foretells.
                    sizes = np.sort(np.abs(band[cell][lit]))
                    samples[index] = sizes / np.float32(_MAD_IN_SIGMAS * share**2)
        # In a stack whose background is zero, the few cells that are lit hold the neuron itself.
        if len(samples) <= (np.isinf(cells).sum() - len(samples)) / 10 or not band.any():
            return None

        quiet = np.quantile([sizes[len(sizes) // 2] for sizes in samples.values()], 0.25)
        for index, sizes in samples.items():
            weak = sizes.searchsorted(_STRONG * quiet / _MAD_IN_SIGMAS)
            # Between strong neurites the tissue is quiet. Rough tissue is rough throughout.
            has_quiet_part = weak > len(sizes) / 5 and sizes[weak // 2] < _STRONG / 2 * quiet
            cells[index] = sizes[(weak if has_quiet_part else len(sizes)) // 2]
        typical = max(np.median(cells[np.isfinite(cells)]), _ROUNDING * np.abs(band).max())
        # A cell that is quieter than most is so by chance.
        return cls(np.fmax(np.minimum(cells, _UNMEASURED * typical), typical), band.shape)

    @classmethod
    def of_masked(cls, band: Float32Array, heights: Volume) -> Self | None:
        """A stand-in where the background is blank. None if the values have no steps to go by.

        Args:
            heights: The values above the blank background, minus that background.
        """
        step = np.diff(np.unique(heights), prepend=0).min(initial=np.inf)
        if not len(heights) or step < _ROUNDING * heights.max():
            return None
        edge, speckle = np.quantile(heights, 0.05), np.median(np.abs(band[:, ::3, ::3]))
        level = max(_GREY_LEVELS * step, _MASK_EDGE * edge, _SPECKLE * speckle)
        return cls(np.full((1, 1, 1), level, np.float32), band.shape)

    def at(self, voxels: Indices) -> Float32Array:
        places = (voxels + 0.5) * self.cells.shape / self.shape - 0.5
        logs = ndimage.map_coordinates(np.log(self.cells), places.T, order=1, mode="nearest")
        return np.exp(logs)

    def everywhere(self) -> Float32Array:
        """As `at`, but axis by axis, which is far faster."""
        logs = np.log(self.cells)
        for axis in reversed(range(3)):
            count = logs.shape[axis]
            identity, zoom = np.eye(count, dtype=np.float32), (1, self.shape[axis] / count)
            weights = ndimage.zoom(identity, zoom, order=1, mode="nearest", grid_mode=True)
            logs = np.moveaxis(np.tensordot(weights, logs, (0, axis)), 0, axis)
        return np.exp(logs, out=logs)


def blank_value(stack: Volume) -> float:
    """A masked or clipped background's value: that of most voxels, or else the minimum."""
    sample = np.sort(stack[:, ::7, ::7], axis=None)
    middle = sample[len(sample) // 2]
    return middle if np.mean(sample == middle) > 0.5 else stack.min()
