"""Which voxel sizes can be trusted, and which of them call for resampling."""

from collections.abc import Iterable, Sequence
from statistics import median_low
from typing import TypeAlias

from neurolight.io.geometry import is_plausible, spacing_text

Sizes: TypeAlias = tuple[float | None, ...]
"""A voxel's sides in micrometres, (z, y, x) or (y, x), with None for one that is not known."""

TOLERANCE = 0.05
"""An axis whose spacing is this near to the target is not resampled."""

_MOST_FACTOR = 10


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
