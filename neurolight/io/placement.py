"""Where an image lies in the world, which a viewer needs to lay an output over its input."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurolight.io.spacing import Sizes, filled, trusted_spacing
from neurolight.io.units import micrometres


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
