"""Putting a tracing on its image, and saying what is wrong if it lies off the signal."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from neurolight.arrays import Floats, Indices, Points, Spacing
from neurolight.errors import LocatedError
from neurolight.io import LazyImage
from neurolight.io.tracings.coordinates import MICROMETRE, Grid, is_outside
from neurolight.io.tracings.placing import (
    CLEAR_GAIN,
    SURELY_OFF,
    SURELY_ON,
    TracingFile,
    best_fitting,
    clearly_better,
    probes_along,
)
from neurolight.morphology.tree import Tree
from neurolight.progress import silenced
from neurolight.volumes.blocks import AnyVolume, blocks

_SAMPLES = 600
_COMPASS = np.array([(0, np.sin(turn), np.cos(turn)) for turn in np.arange(8) * np.pi / 4])
_COMPASS[::2] *= 3  # far enough to leave a dense arbor
_CROSS = np.array([(0, 0, 0), (0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)])
_ASIDE = 10.0

_SWAPS = {"": (0, 1, 2), "x and y": (0, 2, 1), "x and z": (2, 1, 0), "y and z": (1, 0, 2)}
_SCALES, _LEAST_SCALE = 400, 0.25


@dataclass(frozen=True)
class Placement:
    """How a tracing's coordinates become an image's voxels.

    Attributes:
        grid: Where the voxels lie among the coordinates. None if those count voxels.
        swap: Two axes that the file has the wrong way round, such as "x and y".
    """

    grid: Grid | None = None
    flip_y: bool = False
    swap: str = ""

    def apply(self, tree: Tree, shape: tuple[int, ...]) -> Tree:
        tree = replace(tree, points=tree.points[:, _SWAPS[self.swap]])
        if self.grid is not None:
            tree = self.grid.to_voxels(tree)
        if self.flip_y:
            tree = replace(tree, points=tree.points * (1, -1, 1) + (0, shape[-2] - 1, 0))
        return tree.flattened() if len(shape) == 2 else tree


def place_tracing(
    path: Path,
    open_image: Callable[[], AbstractContextManager[LazyImage]],
    spacing: Spacing,
    *,
    units: str | None,
    flip_y: bool,
) -> Placement:
    """Where the header leaves a choice, the image's signal decides.

    Args:
        spacing: The image's, with 1 where it is not known.
        units: What the user says of the coordinates, if anything.
    """
    stated = (file := TracingFile(path, units)).stated
    if stated.is_binding or not (stated.is_physical or any(stated.offset)):
        return Placement(stated.grid, flip_y)
    tree = file.tree
    with silenced("neurolight.io"), open_image() as image:
        # A tool that was not told the step between planes takes it for 1, so that is worth a try.
        lacks_step = image.known_sizes[0] is None and image.known_sizes[-1] is not None
        if (units or lacks_step) and not stated.grid:
            image = replace(image, spacing=spacing, assumed_axes="")
        grids = file.readings(Grid.of(image), image.voxels.shape)
        # For micrometres, the checks go further, and estimate the spacing.
        if grids[0] is None and stated.unit != MICROMETRE and is_outside(tree, image.voxels.shape):
            raise LocatedError(
                path,
                f"holds lengths by {stated.basis}, but the size of its image's voxels is not "
                "known; fill in the spacing columns",
            )
        if not tree.length:
            return Placement(grids[0], flip_y)
        fit = partial(_fit, probes_along(tree, _SAMPLES), image.voxels)
        best = best_fitting([Placement(grid, flip_y) for grid in grids], fit)
        is_guess = lacks_step and not stated.grid and best.grid and tree.points[:, 0].any()
        if is_guess and fit(best) < SURELY_ON:
            raise LocatedError(
                path,
                "holds lengths, but the step between its image's planes is not known; "
                "fill in the spacing columns",
            )
    file.warn_of_other_unit(grids[0], best.grid, "the signal")
    return best


def find_misplacement(
    tree: Tree,
    stated: Placement,
    image: AnyVolume,
    spacing: Spacing | None,
    *,
    keys: tuple[str, str] = ("label_units", "flip_y"),
) -> str | None:
    """Say what is wrong, if the tracing lies off the signal.

    Args:
        tree: As its file has it.
        spacing: The image's, if it is known.
        keys: What the user calls the settings of the unit and of the flip.
    """
    probes = probes_along(tree, _SAMPLES)
    if (fit := _fit(probes, image, stated)) >= SURELY_ON:
        return None
    fits = {p: _fit(probes, image, p) for p in _alternatives(stated, spacing)}
    if best := clearly_better(fits, fit):
        return f"lies off the signal; it fits if you {_remedy(stated, best, keys)}"
    if spacing is None and (scaled := _search_scale(probes, image, stated, fit)):
        assert scaled.grid is not None
        remedy = _remedy(stated, scaled, keys) or "try again"
        return (
            f"lies off the signal; in the plane it fits at about {scaled.grid.sizes[-1]:.3g} "
            f"micrometres a pixel, so fill in the spacing columns and {remedy}"
        )
    if fit < SURELY_OFF:
        return (
            "lies off the signal, and no flip, unit or swap of axes puts it there; "
            "check that it belongs to this image, and that the neurites are bright on dark"
        )
    return None


def brightness_at(voxels: Indices, image: AnyVolume) -> Floats:
    """The mean of each voxel and its four neighbours in the plane. `voxels` is (..., axes)."""
    cross = (voxels[..., None, :] + _CROSS[:, -image.ndim :]).clip(0, np.subtract(image.shape, 1))
    return image[tuple(np.moveaxis(cross, -1, 0))].mean(axis=-1, dtype=np.float64)


def _fit(probes: Tree, image: AnyVolume, placement: Placement) -> float:
    """How often a point on the tracing is brighter than one beside it. Outside, it is chance."""
    probes = placement.apply(probes, image.shape)
    aside = _ASIDE + 2 * float(np.median(probes.radii))
    points: Points = probes.points + np.vstack([np.zeros(3), aside * _COMPASS])[:, None]
    voxels = np.rint(points[..., -image.ndim :]).clip(-1, image.shape).astype(np.int64)
    inside = ((voxels[0] >= 0) & (voxels[0] < image.shape)).all(axis=1)
    if not inside.any():
        return 0.5
    values = brightness_at(voxels[:, inside], image)
    signs = np.sign(values[0] - values[1:])
    # Two saturated points tell nothing, whereas two dark ones show a miss.
    telling = (signs != 0) | (values[0] < values.max())
    return 0.5 + float(signs.sum() / max(telling.sum(), 1) * inside.mean()) / 2


def _alternatives(stated: Placement, spacing: Spacing | None) -> Iterator[Placement]:
    grids = [stated.grid, Grid(spacing) if spacing and stated.grid is None else None]
    for swap, grid, flip in product(_SWAPS, dict.fromkeys(grids), (False, True)):
        yield Placement(grid, stated.flip_y != flip, swap)


def _search_scale(
    probes: Tree, image: AnyVolume, stated: Placement, fit: float
) -> Placement | None:
    """Try each size of pixel at which the tracing fills a good part of the projection."""
    plane = np.full(image.shape[-2:], -np.inf, np.float32)
    for region, block in blocks(image):
        part = plane[region[-2:]]
        np.maximum(part, block.max(axis=0) if block.ndim == 3 else block, out=part)
    if not (finest := float((probes.points[:, 1:].max(axis=0) / plane.shape).max())) > 0:
        return None
    sizes = np.geomspace(finest, finest / _LEAST_SCALE, _SCALES).tolist()
    candidates = (Placement(Grid((size, size)), flip) for size in sizes for flip in (False, True))
    fits = {p: _fit(probes, plane, p) for p in candidates}
    best = max(fits, key=fits.__getitem__)
    here = max(fit, _fit(probes, plane, stated))
    return best if fits[best] >= max(here + CLEAR_GAIN, SURELY_ON) else None


def _remedy(stated: Placement, better: Placement, keys: tuple[str, str]) -> str:
    steps = [f"swap its {better.swap} axes"] if better.swap else []
    if (better.grid is None) != (stated.grid is None):
        steps.append(f"set {keys[0]} to {'um' if better.grid else 'voxel'}")
    if better.flip_y != stated.flip_y:
        steps.append(f"set {keys[1]} to {str(better.flip_y).lower()}")
    return " and ".join(steps)
