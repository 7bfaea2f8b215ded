"""Intensities against the local background and noise, with a compressed range."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.data.preprocessing.resampling import noise_correlation
from neurolight.filters import padding
from neurolight.filters.patches import Patches
from neurolight.volumes.blocks import AnyVolume, Region, grown, shape_of, within

_CELL, _WINDOW = (8, 32, 32), (3, 5, 5)
"""The window is in cells. A soma would have to fill half of it to be taken for background."""

_BRICK, _KEPT_BRICKS = (8, 256, 256), 20_000
"""Cells are measured a brick at a time. The results kept take about 20 MB."""

_Bricks = Callable[[tuple[int, ...]], NDArray[np.float32]]

_MIDDLE, _LOW, _LOW_IN_SIGMAS = (0.35, 0.65), (0.05, 0.25), 1.073
"""A cell's background is the mean of its `_MIDDLE` ranks, and its noise follows from how far the
`_LOW` ranks lie below that. Neurites fill the upper ranks, so those are left out. Means over ranks,
unlike quantiles, do not jump with integer intensities."""

_NOISE_RANK, _NOISE_SPAN = 0.25, 8
"""The noise is this quantile of the cells in a window, and at most so many times `least_noise`.
A dense arbor looks like noise, so the quieter cells are the ones to trust."""

_KNEE = 2.0
"""In sigmas of the noise. The result is about linear below it and logarithmic above."""

_MOST_RISE = 2.0
"""In sigmas, how far a cell's background may lie above that of its window."""

_RANGE = (-1.5, 8.0)
"""From 4 sigmas below the background to 3,000 above it."""

_SIGNAL_TO_NOISE = 30
"""What the typical neurite is given in an image that has no noise to measure."""


@dataclass(frozen=True)
class LocalContrast:
    """asinh((image - background) / (2 * noise)), and 0 in padding.

    Background and noise are measured in the cells of a fixed grid, and interpolated between their
    centres. A voxel's value depends on the cells near it, and on these figures of the whole volume.

    Attributes:
        background: The typical background.
        least_noise: The noise is never taken to be lower.
        is_flat: The background is masked or free of noise, so those two figures hold everywhere.
        padding_values: What the volume is padded with.
        noise_gain: A factor on the noise of a resampled volume. That noise is smooth, and at its
            measured size a network would take it for neurites.
    """

    background: float
    least_noise: float
    is_flat: bool
    padding_values: tuple[float, ...]
    noise_gain: float = 1.0

    @classmethod
    def of(cls, volume: AnyVolume, *, original: AnyVolume | None = None) -> Self:
        """Measure a volume, which may have been resampled from an `original`."""
        squares, padded_with = _unpadded_squares(volume)
        samples = squares.reshape(len(squares), -1)
        levels, noises = _measure(samples)
        middle, noise = np.median(samples), float(np.median(noises)) / 2
        lines = len(squares) * sum(squares.shape[1:])
        ties = (samples == middle).mean()
        is_flat = bool(ties >= 0.5 and (padding.flat_lines(squares) == middle).sum() >= lines / 10)
        # Resampling blurs the equal values that betray cut-off noise, but leaves it as skewed.
        if _is_cut_off(squares if original is None else _unpadded_squares(original)[0]):
            # It shows only in its upper half, whose mean is 0.4 sigmas.
            above = np.maximum(samples - levels[:, None], 0).mean(axis=1)
            noise = max(noise, float(np.quantile(above, 0.25)) / 0.4)
        signal = np.abs(samples - middle, dtype=np.float64)
        typical = float((signal**2).sum() / signal.sum()) if signal.any() else 0.0
        gain = 1.0 if original is None else noise_correlation(original.shape, volume.shape)
        if is_flat or noise <= 1e-6 * typical:
            noise, gain = max(noise, typical / _SIGNAL_TO_NOISE), 1.0
        if not noise:  # the sample is constant, though a sparse volume may not be
            noise = (float(volume.max()) - float(middle)) / _SIGNAL_TO_NOISE or 1.0
        return cls(float(middle), noise, is_flat, padded_with, gain)

    def reader(self, volume: AnyVolume) -> Callable[[Region], NDArray[np.float32]]:
        """A function from a region to its normalised voxels."""
        # Neighbouring tiles need mostly the same cells.
        bricks = lru_cache(_KEPT_BRICKS)(partial(self._measure_brick, volume))
        return partial(self._read, volume, bricks)

    def _read(self, volume: AnyVolume, bricks: _Bricks, region: Region) -> NDArray[np.float32]:
        block, padded = self._with_padding(volume, region)
        contrast, cell = block.astype(np.float32, order="C"), _CELL[-volume.ndim :]
        if self.is_flat:
            contrast -= np.float32(self.background)
            contrast /= np.float32(_KNEE * self.least_noise)
        else:
            margins = [(count // 2 + 1) * side for count, side in zip(_WINDOW, _CELL, strict=True)]
            around = grown(region, margins, volume.shape, cell)
            background, noise = self._smoothed(*_assembled(bricks, around))
            inside = within(region, around)
            contrast -= _interpolated(background, inside, cell)
            contrast /= _interpolated(np.float32(_KNEE * self.noise_gain) * noise, inside, cell)
        _compress(contrast)
        if padded is not None:
            # Beside dark padding, what is bright is a neurite and no blend.
            is_dark = max(self.padding_values) < self.background
            contrast[padded & (contrast < 0) if is_dark else padded] = 0
        return contrast

    @staticmethod
    def standardised(block: Volume) -> Volume:
        return block * 2

    @staticmethod
    def describe(axes: int) -> dict[str, Any]:
        """Its constants, for another program. docs/preprocessing.md gives the steps."""
        return {
            "formula": f"clip(asinh((image - background) / ({_KNEE:g} * noise)), *range)",
            "range": _RANGE,
            "cell": _CELL[-axes:],
            "cell_background": {"mean_of_ranks": _MIDDLE},
            "cell_noise": {"background_minus_mean_of_ranks": _LOW, "divide_by": _LOW_IN_SIGMAS},
            "window_in_cells": _WINDOW[-axes:],
            "noise": {
                "window_quantile": _NOISE_RANK,
                "clip_in_median_noises": (0.5, _NOISE_SPAN / 2),
            },
            "background": f"min(cell_background, its window median + {_MOST_RISE:g} * noise)",
            "resampled_noise_factor": "sqrt(product(new_size / old_size / mean(sum(weights^2))))",
            "interpolation": "linear between cell centres",
            "without_noise": {"background": "median", "typical_signal_to_noise": _SIGNAL_TO_NOISE},
            "padding": {"value": 0, "run": padding.RUN, "fringe": padding.FRINGE},
        }

    def _with_padding(self, volume: AnyVolume, region: Region) -> tuple[Volume, Volume | None]:
        if not self.padding_values:
            return volume[region], None
        around = grown(region, (0, padding.REACH, padding.REACH), volume.shape, (1,) * volume.ndim)
        block, inside = volume[around].astype(np.float32, copy=False), within(region, around)
        return block[inside], padding.find_padding(block, tuple(self.padding_values))[inside]

    def _measure_brick(self, volume: AnyVolume, corner: tuple[int, ...]) -> NDArray[np.float32]:
        """The level and the noise of each cell of a brick, (2, *cells)."""
        sides = zip(corner, _BRICK[-volume.ndim :], volume.shape, strict=True)
        region = tuple(slice(at, min(at + side, size)) for at, side, size in sides)
        block, padded = self._with_padding(volume, region)
        # A stack's cell is large enough for every other row and column to do.
        step = (1, 2, 2) if block.ndim == 3 else (1, 1)
        every = tuple(slice(None, None, n) for n in step)
        samples = block[every].astype(np.float32)
        if padded is not None:
            samples[padded[every]] = np.nan
        return np.stack(_measure(_cells(samples, np.floor_divide(_CELL[-block.ndim :], step))))

    def _smoothed(
        self, levels: NDArray[np.float32], noises: NDArray[np.float32]
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The background and the noise of each cell, in view of its neighbours."""
        noise = np.fmax(_over_window(noises, _NOISE_RANK), np.float32(self.least_noise))
        noise = np.minimum(noise, np.float32(_NOISE_SPAN * self.least_noise))
        wide = _over_window(levels, 0.5)
        background = np.minimum(levels, wide + np.float32(_MOST_RISE) * noise)
        background = np.where(np.isnan(levels), wide, background)
        return np.nan_to_num(background, nan=self.background), noise


def _compress(contrast: NDArray[np.float32]) -> None:
    """The clipped asinh, in place. On most processors `np.arcsinh` takes five times as long."""
    for plane in contrast.reshape(-1, *contrast.shape[-2:]):
        np.clip(plane, *(math.sinh(end) for end in _RANGE), out=plane)
        root = np.sqrt(np.square(plane) + np.float32(1))
        np.clip(np.log(np.add(plane, root, out=root), out=root), *_RANGE, out=plane)


def _unpadded_squares(volume: AnyVolume) -> tuple[NDArray[np.float32], tuple[float, ...]]:
    """A sample of the volume without its padding, and the values of that padding."""
    patches = Patches.of(volume)
    squares, values = patches.squares, padding.padding_values(patches)
    return squares[np.isin(squares, values).mean(axis=(1, 2)) <= 0.1], values


def _is_cut_off(squares: NDArray[np.float32]) -> bool:
    """Whether the noise lacks its lower half, as it is clipped at zero or coarsely rounded."""
    return any((squares == level).mean() >= 0.25 for level in (np.median(squares), squares.min()))


def _assembled(bricks: _Bricks, region: Region) -> NDArray[np.float32]:
    """The measurements of the cells in a region, which starts on their grid."""
    brick, cell = _BRICK[-len(region) :], _CELL[-len(region) :]
    starts = [range(s.start // n * n, s.stop, n) for s, n in zip(region, brick, strict=True)]

    def nested(corner: tuple[int, ...]) -> Any:
        if len(corner) == len(region):
            return bricks(corner)
        return [nested((*corner, at)) for at in starts[len(corner)]]

    wanted = (
        slice((side.start - along[0]) // n, math.ceil((side.stop - along[0]) / n))
        for side, along, n in zip(region, starts, cell, strict=True)
    )
    return np.block(nested(()))[:, *wanted]


def _cells(samples: NDArray[np.float32], cell: NDArray[np.int64]) -> NDArray[np.float32]:
    """(*grid, samples of a cell), with NaN beyond the volume."""
    missing = [(0, -size % side) for size, side in zip(samples.shape, cell, strict=True)]
    whole = np.pad(samples, missing, constant_values=np.nan)
    grid = whole.shape // cell
    split = whole.reshape(np.column_stack([grid, cell]).ravel())
    order = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
    return split.transpose(order).reshape(*grid, -1)


def _measure(samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The background and the noise along the last axis, in which NaN is left out.

    Trained networks depend on these very values, so this is not `filters.noise`.
    """
    ordered = np.sort(samples, axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    # Sixteen evenly spaced ranks stand for all those of a range.
    middle, low = (
        np.take_along_axis(ordered, (np.linspace(*ranks, 16) * count).astype(int), -1).mean(
            axis=-1, dtype=np.float64
        )
        for ranks in (_MIDDLE, _LOW)
    )
    return middle.astype(np.float32), ((middle - low) / _LOW_IN_SIGMAS).astype(np.float32)


def _over_window(grid: NDArray[np.float32], rank: float) -> NDArray[np.float32]:
    """A quantile of the cells round each cell."""
    window = _WINDOW[-grid.ndim :]
    whole = np.pad(grid, [(side // 2,) * 2 for side in window], constant_values=np.nan)
    ordered = np.sort(sliding_window_view(whole, window).reshape(*grid.shape, -1), axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    return np.take_along_axis(ordered, ((count - 1) * rank).astype(int), -1)[..., 0]


def _interpolated(
    grid: NDArray[np.float32], region: Region, cell: tuple[int, ...]
) -> NDArray[np.float32]:
    for axis in reversed(range(grid.ndim)):
        centres = (np.arange(region[axis].start, region[axis].stop) + 0.5) / cell[axis] - 0.5
        centres = np.clip(centres, 0, grid.shape[axis] - 1)
        before = centres.astype(int)
        weight = (centres - before).astype(np.float32).reshape(-1, *[1] * (grid.ndim - axis - 1))
        rise = np.diff(grid, axis=axis, append=grid.take([-1], axis)).take(before, axis)
        rise *= weight
        grid = np.add(rise, grid.take(before, axis), out=rise)
    assert grid.shape == shape_of(region)
    return grid
