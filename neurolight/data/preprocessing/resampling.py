"""Which voxel sizes call for resampling, and a volume on the other grid, made as it is sliced."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Floats, Indices, Spacing, Volume
from neurolight.io.geometry import is_plausible, spacing_text
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, regions, shape_of

Shrinking: TypeAlias = Literal["average", "sample", "peak"]
"""What a larger voxel takes from those that it covers: their weighted mean, which prevents
aliasing; the value at its centre; or their maximum, which keeps a thin neurite unbroken.

The first is for images, and is cubic, as a linear kernel blurs faint fibres away. The others are
for probabilities, and are linear."""

_CHUNK = (16, 128, 128)
_SLAB_VOXELS = 1 << 22


Sizes: TypeAlias = tuple[float | None, ...]
"""A voxel's sides in micrometres, (z, y, x) or (y, x), with None for one that is not known."""

TOLERANCE = 0.05
"""An axis whose spacing is this near to the target is not resampled."""

_MOST_FACTOR = 10


def resampled(
    volume: AnyVolume, shape: Sequence[int], shrinking: Shrinking = "average"
) -> LazyVolume:
    """The volume as float32 with another shape. Smaller voxels are interpolated.

    A mask stays one, and each of its new voxels is set if any that it covers is.
    """
    shape, is_mask = tuple(shape), volume.dtype == bool
    dtype = np.dtype(bool if is_mask else np.float32)

    def read(region: Region) -> Volume:
        axes = [
            _Axis(np.arange(side.start, side.stop), old, new, "mask" if is_mask else shrinking)
            for side, old, new in zip(region, volume.shape, shape, strict=True)
        ]
        first, *others = (axis.source for axis in axes)
        depth = max(_SLAB_VOXELS // math.prod(shape_of(tuple(others))), 1)
        slabs = []
        # In slabs, as the source of a region may be a hundred times as large.
        for (part,) in regions([first.stop - first.start], [depth]):
            slab = volume[slice(first.start + part.start, first.start + part.stop), *others]
            slab = slab.astype(dtype, copy=False)
            for number in range(1, len(shape)):
                slab = axes[number].apply(slab, number)
            slabs.append(slab)
        return axes[0].apply(np.concatenate(slabs), 0)

    return LazyVolume(shape, dtype, read, _CHUNK[-len(shape) :])


def noise_correlation(shape: Sequence[int], target: Sequence[int]) -> float:
    """How much stronger white noise is at a neurite's scale, once resampled, than its voxels show.

    Interpolation smooths the noise of single voxels, and leaves that of larger areas as it is.
    """
    ratio = 1.0
    for old, new in zip(shape, target, strict=True):
        centres = (np.arange(new) + 0.5) * old / new - 0.5
        _, weights = _cubic(centres, max(old / new, 1), old)
        ratio *= new / old / (weights**2).sum(axis=1).mean()
    return math.sqrt(ratio)


@dataclass(frozen=True)
class Resampling:
    """The way from an image's own grid to the grid of a target spacing, and back.

    Attributes:
        shape: The image's.
        target: The shape on the other grid.
    """

    shape: tuple[int, ...]
    target: tuple[int, ...]

    @property
    def factors(self) -> Floats:
        """A target voxel's sides, in the image's voxels."""
        return np.divide(self.shape, self.target)

    def target_spacing(self, spacing: Spacing | None) -> Spacing:
        return tuple((self.factors * (spacing or 1)).tolist())

    def tree_on_target(self, tree: Tree) -> Tree:
        return _stretched(tree, 1 / self.factors)

    def tree_on_image(self, tree: Tree) -> Tree:
        return _stretched(tree, self.factors)


def _stretched(tree: Tree, factors: Floats) -> Tree:
    """The grids share their outer edges, which lie half a voxel beyond the first centre."""
    scaled = tree.scaled(factors.tolist())
    return replace(scaled, points=scaled.points + np.append(0, (factors - 1) / 2)[-3:])


class _Axis:
    """Along one axis, where some new voxels take their values from."""

    def __init__(
        self, wanted: Indices, old: int, new: int, shrinking: Shrinking | Literal["mask"]
    ) -> None:
        self._is_kept, factor = old == new, old / new
        centres = (wanted + 0.5) * factor - 0.5
        spread = np.linspace(-1, 1, math.ceil(factor)) * max(factor - 1, 0) / 2
        if self._is_kept or shrinking == "mask":
            nearest = np.floor(centres + spread[:, None] + 0.5)
            taps = [(row[:, None], np.ones((len(row), 1))) for row in nearest]
        elif shrinking == "peak":
            taps = [_linear(centres + offset) for offset in spread]
        else:
            taps = [
                _cubic(centres, max(factor, 1), old) if shrinking == "average" else _linear(centres)
            ]
        indices = np.clip([index for index, _ in taps], 0, old - 1).astype(np.int64)
        self.source = slice(int(indices.min()), int(indices.max()) + 1)
        self._indices = indices - self.source.start
        self._weights = np.array([weight for _, weight in taps], np.float32)

    def apply(self, block: Volume, axis: int) -> Volume:
        """The new voxels, from a block that spans `source` along this axis."""
        if self._is_kept:
            return block
        result = _weighted_sum(block, axis, self._indices[0], self._weights[0])
        for indices, weights in zip(self._indices[1:], self._weights[1:], strict=True):
            np.maximum(result, _weighted_sum(block, axis, indices, weights), out=result)
        return result


def _linear(centres: Floats) -> tuple[Floats, Floats]:
    """The voxels round each centre and their weights, both (centres, taps)."""
    indices = np.stack([np.floor(centres), np.floor(centres) + 1], axis=1)
    return indices, 1.0 - np.abs(indices - centres[:, None])


def _cubic(centres: Floats, width: float, length: int) -> tuple[Floats, Floats]:
    """Likewise for the Catmull-Rom kernel, widened by a factor."""
    indices = np.floor(centres - 2 * width)[:, None] + 1 + np.arange(math.ceil(4 * width))
    x = np.minimum(np.abs(indices - centres[:, None]) / width, 2)
    weights = np.where(x < 1, (1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)
    weights *= (indices >= 0) & (indices < length)
    return indices, weights / weights.sum(axis=1, keepdims=True)


def _weighted_sum(
    block: Volume, axis: int, indices: Indices, weights: NDArray[np.float32]
) -> Volume:
    # Summing differences from the first tap keeps a constant exact, and so padding recognisable.
    first = block.take(indices[:, 0], axis)
    total, least = first.copy(), first.copy()
    for tap in range(1, indices.shape[1]):
        step = block.take(indices[:, tap], axis)
        np.minimum(least, step, out=least)
        step -= first
        step *= weights[:, tap].reshape(-1, *[1] * (block.ndim - axis - 1))
        total += step
    # A cubic kernel's negative lobes would leave a dark rim round everything bright.
    return np.maximum(total, least, out=total)


def median_spacing(spacings: Iterable[Sizes]) -> Sizes | None:
    """For each axis, the lower median of the sizes that are known and plausible."""
    axes = zip(*filter(is_plausible, spacings), strict=True)
    known = [[size for size in sizes if size] for sizes in axes]
    return tuple(median_low(sizes) if sizes else None for sizes in known) if any(known) else None


def spacing_fault(spacing: Sizes, target: Sizes | None) -> str | None:
    """Why an image cannot be resampled by its spacing, as words to follow "has"."""
    if not any(spacing):
        return "no known spacing"
    if not is_plausible(spacing):
        return f"the implausible spacing {spacing_text(spacing)}"
    if target and not all(1 / _MOST_FACTOR <= f <= _MOST_FACTOR for f in _factors(spacing, target)):
        return f"the spacing {spacing_text(spacing)}, over {_MOST_FACTOR} times off the target"
    return None


def shape_at(target: Sizes, shape: Sequence[int], spacing: Sizes) -> tuple[int, ...]:
    """The shape of an image at the target spacing."""
    return tuple(
        size if abs(factor - 1) <= TOLERANCE else max(round(size * factor), 1)
        for size, factor in zip(shape, _factors(spacing, target), strict=True)
    )


def _factors(spacing: Sizes, target: Sizes) -> list[float]:
    return [own / aim if own and aim else 1 for own, aim in zip(spacing, target, strict=False)]
