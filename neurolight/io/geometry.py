"""An image's geometry: units of length, the sizes of its voxels, and its place in the world."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Spacing

_MICROMETRES_PER_UNIT = {
    name: factor
    for names, factor in [
        ("pm picometer picometre", 1e-6),
        # The Angstrom sign's lower case is this letter too, and ImageJ writes the escape.
        ("angstrom \u00e5ngstr\u00f6m \u00e5 \\u00c5 \\u212b", 1e-4),
        ("nm nanometer nanometre", 1e-3),
        # The micro sign, the Greek mu, and the escape that ImageJ writes for the first.
        ("um \u00b5m \u03bcm \\u00b5m micron micrometer micrometre", 1.0),
        ("mm millimeter millimetre", 1e3),
        ("cm centimeter centimetre", 1e4),
        ("dm decimeter decimetre", 1e5),
        ("in inch inches", 25_400.0),
        ("m meter metre", 1e6),
    ]
    for name in names.split()
}

Sizes: TypeAlias = Sequence[float | None]
"""Micrometres along (z, y, x) or (y, x), with None along each axis where they are not known."""

_PLAUSIBLE = ((0.01, 100.0), (0.01, 20.0), (0.01, 20.0))
_COARSEST_BELIEVED = 100.0
"""Micrometres. Brain atlases have pixels of 25 or 50, which are only warned of."""

_HOW = "with --spacing (in a manifest, the columns spacing_z, spacing_y and spacing_x)"


def micrometres(length: float | str | None, unit: str | None) -> float | None:
    """Convert `length`. None unless it is a positive number in a unit of length."""
    name = str(unit).strip().lower()
    factor = _MICROMETRES_PER_UNIT.get(name) or _MICROMETRES_PER_UNIT.get(name.removesuffix("s"))
    if factor is None or length is None:
        return None
    try:
        size = float(length) * factor
    except (TypeError, ValueError):
        return None
    # Nine digits give 0.3 back for a length that was stored as 1 / 0.3 or as 300 nm.
    return float(f"{size:.9g}") if 0 < size < math.inf else None


def filled(sizes: Sizes) -> Spacing | None:
    """With 1 in place of each unknown size, or None if all are unknown."""
    return tuple(float(size or 1) for size in sizes) if any(sizes) else None


def known_by_axis(sizes: Sizes) -> dict[str, float]:
    sides = zip("ZYX"[3 - len(sizes) :], sizes, strict=True)
    return {axis: float(size) for axis, size in sides if size}


def unknown_axes(sizes: Sizes) -> str:
    """Their letters, such as "Z"."""
    return "".join(axis for axis in "ZYX"[3 - len(sizes) :] if axis not in known_by_axis(sizes))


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


@dataclass(frozen=True, eq=False)
class WorldPlacement:
    """An image's origin and orientation, as its file states them.

    Attributes:
        affine: 4 x 4, from a voxel's (x, y, z) to the world's, as in NIfTI. A plane has z = 0.
        unit: Of the world, such as "um" or "mm". None where the file names none.
        oriented: Whether the world is NIfTI's, whose axes run right, anterior and superior.
            Otherwise its axes are the image's own, and the file gives only an origin.
        headers: By format, the fields that say all this, for an output to repeat exactly, and
            the spacing that was read from them.
    """

    affine: NDArray[np.float64]
    unit: str | None = None
    oriented: bool = False
    headers: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def at(
        cls, origin: Sequence[float], sizes: Sequence[float | None], unit: str | None, **rest: Any
    ) -> Self | None:
        """From the first voxel's centre and a voxel's sides, each (z, y, x) or (y, x)."""
        affine = np.diag([*(size or 1.0 for size in [*sizes[::-1], 1][:3]), 1.0])
        affine[: len(origin), 3] = origin[::-1]
        return cls.of(affine, unit, **rest)

    @classmethod
    def of(cls, affine: Any, unit: str | None, **rest: Any) -> Self | None:
        """None if the affine is not one of a grid."""
        affine = np.array(affine, float)
        is_sound = np.isfinite(affine).all() and np.linalg.det(affine) != 0
        return cls(affine, unit if micrometres(1, unit) else None, **rest) if is_sound else None

    @classmethod
    def from_json(cls, text: Any) -> Self | None:
        """None for anything that `to_json` did not write."""
        try:
            fields = json.loads(text)
            affine = np.reshape(fields["affine"], (4, 4))
            return cls.of(affine, fields["unit"], oriented=bool(fields["oriented"]))
        except (TypeError, ValueError, KeyError):
            return None

    def to_json(self) -> str:
        """For a format that has no fields of its own for it."""
        fields = {"affine": self.affine.tolist(), "unit": self.unit, "oriented": self.oriented}
        return json.dumps(fields)

    def header(self, kind: str, sizes: Sizes) -> Any:
        """The input's own fields, if it had this format and the sizes are still its own."""
        fields, stated = self.headers.get(kind, (None, {}))
        own = [stated.get(axis) for axis in "ZYX"[-len(sizes) :]]
        return fields if not any(sizes) or list(sizes) == own else None

    @property
    def sizes(self) -> NDArray[np.float64]:
        """A voxel's sides in `unit`, (x, y, z)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def is_default(self) -> bool:
        """Whether it is what tools write when they know no better: no shift and no turn."""
        turn = self.affine[:3, :3] / self.sizes
        unturned = np.allclose(turn, np.eye(3)) or np.allclose(turn, np.diag([-1, -1, 1]))
        return unturned and not self.affine[:3, 3].any()

    def voxels_in(self, other: "WorldPlacement") -> NDArray[np.float64]:
        """4 x 4, from this image's (z, y, x) to the other's. The identity, if they coincide.

        Orientations are compared only if both files state one, and likewise units.
        """
        both_oriented, worlds = self.oriented and other.oriented, []
        for one in self, other:
            world = one.affine.copy() if both_oriented else one._along_own_axes()
            world[:3] *= (self.unit and other.unit and micrometres(1, one.unit)) or 1
            worlds.append(world[:, [2, 1, 0, 3]])
        return np.linalg.solve(worlds[1], worlds[0]).astype(np.float64)

    def with_spacing(self, sizes: Sizes | None) -> Self:
        """For an output whose spacing may not be its input's. It keeps origin and orientation."""
        if (spacing := filled(sizes or ())) is None:
            return self
        factor, wanted = micrometres(1, self.unit), np.array(spacing[::-1], float)
        own = self.sizes[: len(wanted)]
        if np.allclose(own * (factor or 1), wanted, rtol=1e-5, atol=0):
            return replace(self, unit=self.unit or "um")
        affine = self.affine.copy()
        affine[:3] *= factor or 1
        offset = np.linalg.solve(affine[:3, :3], affine[:3, 3])
        affine[:3, : len(wanted)] *= wanted / (own * (factor or 1))
        if trusted_spacing(dict(zip("XYZ", self.sizes, strict=True)), self.unit)[1] or not factor:
            # The origin's unit was no better than the voxels'.
            affine[:3, 3] = affine[:3, :3] @ offset
        return replace(self, affine=affine, unit="um", headers={})

    def origin(self, sizes: Sizes | None, ndim: int) -> tuple[float, ...]:
        """For a format without orientation: the first voxel's place along the image's own axes.

        It is (z, y, x) or (y, x), in micrometres, or in voxels if there is no spacing.
        """
        shift = self._along_own_axes()[:3, 3]
        has_unit = any(sizes or ())
        shift = shift * (micrometres(1, self.unit) or 1) if has_unit else shift / self.sizes
        return tuple(float(f"{along:.12g}") + 0.0 for along in shift[ndim - 1 :: -1])

    def _along_own_axes(self) -> NDArray[np.float64]:
        affine: NDArray[np.float64] = np.diag([*self.sizes, 1.0])
        affine[:3, 3] = np.linalg.solve(self.affine[:3, :3] / self.sizes, self.affine[:3, 3])
        return affine
