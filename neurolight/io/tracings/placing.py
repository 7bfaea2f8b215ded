"""Which unit and origin a tracing counts in, where its file leaves a choice.

The likeliest reading holds, unless another clearly fits the evidence, which is the image's
signal or a second tracing. A fit runs from 0.5, which is chance, to 1.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from neurolight.errors import LocatedError
from neurolight.io.formats import read_coordinates, read_tracing
from neurolight.io.tracings.coordinates import MICROMETRE, Grid, is_outside
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

T = TypeVar("T")

SURELY_ON, SURELY_OFF, CLEAR_GAIN = 0.85, 0.58, 0.15


class TracingFile:
    """A tracing that is to be put on an image's voxels.

    Args:
        units: "voxel" or "um", if the user says which.

    Attributes:
        header: What the file says of its coordinates.
        stated: The same, with the user's `units` in place of the file's.
    """

    def __init__(self, path: Path, units: str | None) -> None:
        self.path, self.header, self.is_told = path, read_coordinates(path), units is not None
        if self.header.is_time_lapse:
            raise LocatedError(
                path, "has paths of several time points, which are no one tree; export one from SNT"
            )
        self.stated = self.header.with_units(units)

    @cached_property
    def tree(self) -> Tree:
        return read_tracing(self.path)

    def on(self, grid: Grid | None) -> Tree:
        return self.tree if grid is None else grid.to_voxels(self.tree)

    def readings(self, voxels: Grid | None, shape: tuple[int, ...] | None) -> list[Grid | None]:
        """Where an image's voxels may lie among the coordinates, the likeliest first.

        None means that the coordinates count those voxels.

        Args:
            voxels: The image's, in micrometres, if they are known. So is its `shape`.
        """
        stated, grids = self.stated, self.stated.grids_on(voxels)
        if shape is not None and len(self.tree):
            grids.sort(key=lambda grid: is_outside(self.on(grid), shape))
        grids += replace(stated, is_binding=False).grids_on(voxels)
        if stated.is_physical and self.header.is_physical:
            grids += self.header.grids_on(voxels)
        grids += _mirrored(grids[0], self.tree)
        # Headers are copied from file to file, and may name a unit where the numbers are voxels.
        if not (self.is_told or stated.is_binding or stated.in_voxels):
            grids += [None] if stated.unit else replace(stated, unit=MICROMETRE).grids_on(voxels)
        return list(dict.fromkeys(grids))

    def warn_of_other_unit(self, likeliest: Grid | None, taken: Grid | None, evidence: str) -> None:
        stated = self.stated
        if stated.is_physical and taken is None and likeliest not in (None, Grid()):
            fault = f"is read in voxels, though {stated.basis or 'its header'} says otherwise"
        elif not stated.unit and taken and taken.sizes != (likeliest or Grid()).sizes:
            fault = "states no unit, and is read in micrometres"
        else:
            return
        log.warning("%s: %s, as only then does it lie on %s", self.path, fault, evidence)


def best_fitting(readings: Sequence[T], fit: Callable[[T], float]) -> T:
    """The first, unless another fits clearly better."""
    first, *others = readings
    if not others or (own := fit(first)) >= SURELY_ON:
        return first
    return clearly_better({other: fit(other) for other in others}, own) or first


def clearly_better(fits: Mapping[T, float], fit: float, *, off: float = SURELY_OFF) -> T | None:
    """The best of `fits`, if it is well above both the present `fit` and the `off` level.

    Of those that do about as well, the first is taken, so list the smallest change first.
    """
    best = next(key for key, found in fits.items() if found >= max(fits.values()) - 0.02)
    return best if fits[best] >= max(fit + CLEAR_GAIN, off + 0.1) else None


def probes_along(tree: Tree, count: int) -> Tree:
    """Loose nodes at even steps along a tree that has some length."""
    children, parents = tree.edges.T
    steps = tree.points[parents] - tree.points[children]
    ends = np.cumsum(lengths := np.linalg.norm(steps, axis=1))
    places = np.linspace(0, ends[-1], count, endpoint=False)
    edges = np.searchsorted(ends, places, "right")
    shares = (ends[edges] - places) / lengths[edges]
    points = tree.points[children[edges]] + shares[:, None] * steps[edges]
    return Tree.from_nodes(points, np.full(count, -1), tree.radii[children[edges]])


def _mirrored(grid: Grid | None, tree: Tree) -> list[Grid]:
    """The grid with y reversed, and perhaps z, if the tree lies at negative y. Otherwise empty.

    Neurolucida's y, and often its z, runs to negative values from the image's corner.
    """
    if grid is None or grid.is_placed or not len(tree) or tree.points[:, 1].mean() >= 0:
        return []
    z = -1.0 if tree.points[:, 0].mean() < 0 else 1.0
    return [replace(grid, directions=((z, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, 1.0)))]
