"""What a tracing's file says of its coordinates, and how they become an image's voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from neurolight.arrays import Mask, Spacing
from neurolight.errors import InputError
from neurolight.io.geometry import micrometres
from neurolight.io.images.image import Image, LazyImage
from neurolight.morphology.tree import Tree

Vector: TypeAlias = tuple[float, ...]

ZERO: Vector = (0.0, 0.0, 0.0)
MICROMETRE: Spacing = (1.0, 1.0, 1.0)
UPRIGHT: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

NO_Z_STEP = "the tracing is 3D, but the size of a voxel along z is not known; pass --spacing Z Y X"


@dataclass(frozen=True)
class Grid:
    """Where an image's voxels lie among a tracing's coordinates. All is (z, y, x).

    Attributes:
        sizes: Of a voxel.
        origin: The centre of the first voxel.
        directions: A unit vector for each of the image's axes.
    """

    sizes: Spacing = (1.0, 1.0, 1.0)
    origin: Vector = ZERO
    directions: tuple[Vector, ...] = UPRIGHT

    @classmethod
    def of(cls, image: Image | LazyImage) -> Self | None:
        """In micrometres. None unless the size of a voxel is known along every axis."""
        if image.spacing is None or None in image.known_sizes:
            return None
        if image.placement is None:
            return cls(image.spacing)
        world = image.placement.with_spacing(image.spacing)
        origin = world.affine[2::-1, 3] * (micrometres(1, world.unit) or 1)
        directions = (world.affine[:3, :3] / world.sizes).T[::-1, ::-1].round(12) + 0.0
        return cls(image.spacing, _vector(origin), tuple(map(_vector, directions)))

    @classmethod
    def required_of(cls, image: Image | LazyImage) -> Self:
        """As `of`, for writing micrometres."""
        if (grid := cls.of(image)) is None:
            raise InputError(
                "the size of its voxels is not known along every axis, so no tree can be written "
                "in micrometres; pass --spacing"
            )
        return grid

    @property
    def is_placed(self) -> bool:
        """Whether it says more than the size of a voxel."""
        return self != Grid(self.sizes)

    def to_voxels(self, tree: Tree) -> Tree:
        if self.is_placed:
            points = (tree.points - self.origin) @ np.linalg.inv(self.directions)
            tree = replace(tree, points=points)
        return tree.scaled([1 / size for size in self.sizes])

    def from_voxels(self, tree: Tree) -> Tree:
        if len(self.sizes) == 2 and tree.has_depth:
            raise InputError(NO_Z_STEP)
        tree = tree.scaled(self.sizes)
        return replace(tree, points=tree.points @ np.array(self.directions) + self.origin)

    def in_units_of(self, unit: Sequence[float]) -> Self:
        """The same voxels, among coordinates that count in steps of `unit`."""
        sizes = np.divide(self.sizes, unit[-len(self.sizes) :])
        return replace(self, sizes=_vector(sizes), origin=_vector(np.divide(self.origin, unit)))


@dataclass(frozen=True)
class Coordinates:
    """What a file says of its coordinates. By default it says nothing. All is (z, y, x).

    Attributes:
        unit: The micrometres in one step of the coordinates; (y, x) for the pixels of a plane.
        in_voxels: Whether the coordinates count an image's voxels.
        grid: The voxels of the image that was traced.
        offset: What must be added to the coordinates.
        basis: What says so, for messages. With no unit, a comment that may bear on it.
        is_presumed: Whether the unit follows from the file's source, and is not stated.
        is_binding: Whether the format is always calibrated, so that no option outranks `grid`.
        partial_sizes: Of voxels that have no `unit`, as their size is None along some axis.
        is_time_lapse: Whether the file holds tracings of several time points.
        shape: That of the image that was traced.
        neuron: For a file that holds one neuron of a field, its number there.
    """

    unit: Spacing | None = None
    in_voxels: bool = False
    grid: Grid | None = None
    offset: Vector = ZERO
    basis: str = ""
    is_presumed: bool = False
    is_binding: bool = False
    partial_sizes: tuple[float | None, ...] = ()
    is_time_lapse: bool = False
    shape: tuple[int, ...] | None = None
    neuron: int | None = None

    @classmethod
    def of_voxels(cls, sizes: Sequence[float | None]) -> Self:
        """For coordinates that count voxels, whose size is None where it is not known."""
        if None in sizes:
            return cls(in_voxels=True, partial_sizes=tuple(sizes))
        return cls(tuple(filter(None, sizes)), in_voxels=True)

    @property
    def is_physical(self) -> bool:
        """Whether the coordinates are lengths of a known unit."""
        return self.unit is not None and not self.in_voxels

    @property
    def traced_image(self) -> Grid | None:
        """The voxels of the image that was traced, in micrometres."""
        if self.unit is None or self.in_voxels:
            return Grid(self.unit) if self.unit else None
        return self.grid and self.grid.in_units_of([1 / size for size in self.unit])

    def facts(self) -> dict[str, Any]:
        """For `info`: the unit in words, and what else the file states."""
        units = "voxel" if self.in_voxels else None
        if self.is_physical and self.unit:
            sizes = self.unit[:1] if len(set(self.unit)) == 1 else self.unit
            units = " x ".join(f"{size:g}" for size in sizes)
            units = "um" if self.unit == MICROMETRE else f"{units} um"
        voxels = self.traced_image if self.is_physical else None
        stated = {
            "voxel": voxels and voxels.sizes,
            "origin": voxels and voxels.is_placed and voxels.origin,
            "offset": any(self.offset) and dict(zip("xyz", self.offset[::-1], strict=True)),
            "extent": self.shape and dict(zip("xyz", self.shape[::-1], strict=False)),
            "neuron": self.neuron,
            "note": self.is_presumed and f"the unit is presumed from {self.basis}",
        }
        return {"units": units} | {name: value for name, value in stated.items() if value}

    def with_units(self, units: str | None) -> "Coordinates":
        """What holds once the user's `units`, "voxel" or "um", replace the file's."""
        if units is None or self.is_binding or (units == "voxel" and self.in_voxels):
            return self
        if units == "voxel":
            return Coordinates(in_voxels=True)
        if self.is_physical and self.unit == MICROMETRE:
            return replace(self, is_presumed=False)
        return Coordinates(MICROMETRE, offset=self.offset)

    def in_micrometres(self, tree: Tree) -> tuple[Tree, "Coordinates"]:
        """A tree of lengths in micrometres, with its offset added, and its new header."""
        tree = replace(tree, points=tree.points + self.offset).scaled(self.unit or MICROMETRE)
        return tree, Coordinates(MICROMETRE, grid=self.traced_image)

    def grid_on(self, image: Grid | None) -> Grid | None:
        """The likeliest of `grids_on`."""
        return self.grids_on(image)[0]

    def grids_on(self, image: Grid | None) -> list[Grid | None]:
        """The ways in which an image's voxels may lie, the likeliest first. None means unchanged.

        Some tools count from the image's first voxel, and others from the origin of its stage.

        Args:
            image: Its voxels in micrometres, if they are known.
        """
        own = [self.grid] if self.grid else []
        if self.is_binding or self.in_voxels:
            return [self.grid]
        if image is None or self.unit is None:
            grids = own or ([Grid()] if any(self.offset) else [])
        else:
            placed = image.in_units_of(self.unit)
            grids = [Grid(placed.sizes), placed, *own]
            if self.grid and self.grid.is_placed:
                grids.insert(
                    0, placed if placed.is_placed else replace(self.grid, sizes=placed.sizes)
                )
            elif any(self.offset):
                grids.insert(0, placed)
        moved = [replace(g, origin=_vector(np.subtract(g.origin, self.offset))) for g in grids]
        return list(dict.fromkeys([*moved, *grids])) or [None]


def is_outside(tree: Tree, shape: tuple[int, ...]) -> bool:
    """Whether most nodes of a tree in voxels lie outside an image."""
    return bool(2 * nodes_outside(tree, shape).sum() > len(tree))


def nodes_outside(tree: Tree, shape: tuple[int, ...]) -> Mask:
    """Which nodes of a tree in voxels lie more than a voxel outside an image."""
    points = tree.points[:, -len(shape) :]
    return np.asarray(((points < -1) | (points > shape)).any(axis=1))


def _vector(values: Sequence[float] | np.ndarray) -> Vector:
    return tuple(float(value) for value in values)
