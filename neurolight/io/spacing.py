"""Which voxel sizes a microscope could have, and what to say of the others."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from neurolight.arrays import Spacing
from neurolight.io.units import micrometres

Sizes: TypeAlias = Sequence[float | None]
"""Micrometres along (z, y, x) or (y, x), with None along each axis where they are not known."""

_PLAUSIBLE = ((0.01, 100.0), (0.01, 20.0), (0.01, 20.0))
_COARSEST_BELIEVED = 100.0
"""Micrometres. Brain atlases have pixels of 25 or 50, which are only warned of."""

_HOW = "with --spacing (in a manifest, the columns spacing_z, spacing_y and spacing_x)"


def filled(sizes: Sizes) -> Spacing | None:
    """With 1 in place of each unknown size, or None if all are unknown."""
    return tuple(float(size or 1) for size in sizes) if any(sizes) else None


def known_by_axis(sizes: Sizes) -> dict[str, float]:
    sides = zip("ZYX"[3 - len(sizes) :], sizes, strict=True)
    return {axis: float(size) for axis, size in sides if size}


def unless_default(spacing: Mapping[str, float | None]) -> Mapping[str, float | None]:
    """For a header that must state sizes, and says 1 for all of them where it has none."""
    return {} if set(spacing.values()) == {1} else spacing


def is_plausible(spacing: Sizes) -> bool:
    """Whether a light microscope could have it. Others are mostly in the wrong unit."""
    sides = zip(spacing, _PLAUSIBLE[-len(spacing) :], strict=True)
    return all(size is None or low <= size <= high for size, (low, high) in sides)


def seems_swapped(spacing: Sizes) -> bool:
    """Whether it looks like (x, y, z): a microscope's pixels are square, and z stands apart."""
    if len(known := [size for size in spacing if size]) < 3:
        return False
    z, y, x = known
    square_zy = abs(math.log(z / y)) < math.log(1.1) and abs(math.log(x / y)) > math.log(1.25)
    return square_zy or x >= 2 * max(y, z)


def spacing_warning(spacing: Sizes) -> str | None:
    """What is doubtful about micrometres in (z, y, x) or (y, x), from a header or a user."""
    if not is_plausible(spacing):
        return (
            f"the spacing {spacing_text(spacing)} is implausible for a light microscope; "
            f"if its unit is wrong, give micrometres {_HOW}"
        )
    if seems_swapped(spacing):
        return (
            f"the spacing {spacing_text(spacing)} seems swapped, as y and x differ and the order "
            f"is z y x; if it is x y z, give {_numbers(spacing[::-1])} {_HOW}"
        )
    return None


def trusted_spacing(
    sizes: Mapping[str, float | str | None], unit: str | None
) -> tuple[dict[str, float | None], str | None]:
    """A header's sizes in micrometres by axis, and a warning if they are not to be trusted.

    Medical formats and their tools say millimetres whatever the numbers mean. If that makes the
    pixels far too large for a microscope, no sizes are returned.
    """
    spacing = {axis: micrometres(size, unit) for axis, size in sizes.items()}
    pixel = min(spacing.get(axis) or 0 for axis in "YX")
    if (micrometres(1, unit) or 1) < 1000 or pixel < _COARSEST_BELIEVED:
        return spacing, None
    stated = [micrometres(sizes[axis], "um") for axis in "ZYX" if axis in sizes]
    guess = f", such as {_numbers(stated)}," if all(stated) and set(stated) != {1} else ""
    return {}, (
        f"its voxels of {spacing_text(stated, str(unit))} are implausible for a microscope, so the "
        f"spacing is ignored and lengths are in voxels; give micrometres{guess} {_HOW}"
    )


def spacing_text(spacing: Sizes, unit: str = "um") -> str:
    return " x ".join("?" if size is None else f"{size:.4g}" for size in spacing) + f" {unit}"


def _numbers(sizes: Sizes) -> str:
    return " ".join(f"{size:g}" for size in sizes)
