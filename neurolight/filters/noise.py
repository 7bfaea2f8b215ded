"""The noise and texture of a filtered stack, measured in the cells of a coarse grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from neurolight.arrays import Float32Array, Indices, Mask, Volume

MAD_IN_SIGMAS = 0.6745
"""The median absolute deviation of Gaussian noise, in standard deviations."""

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


@dataclass(frozen=True, eq=False)
class LocalNoise:
    """A robust standard deviation at each place, interpolated between cells on a log scale."""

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
                    samples[index] = sizes / np.float32(MAD_IN_SIGMAS * share**2)
        # In a stack whose background is zero, the few cells that are lit hold the neuron itself.
        if len(samples) <= (np.isinf(cells).sum() - len(samples)) / 10 or not band.any():
            return None

        quiet = np.quantile([sizes[len(sizes) // 2] for sizes in samples.values()], 0.25)
        for index, sizes in samples.items():
            weak = sizes.searchsorted(_STRONG * quiet / MAD_IN_SIGMAS)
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
