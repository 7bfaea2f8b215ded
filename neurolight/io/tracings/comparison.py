"""Two tracings of one image, brought into the same voxels whatever their files count in."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from neurolight.errors import InputError, LocatedError
from neurolight.io.geometry import spacing_text
from neurolight.io.tracings.coordinates import NO_Z_STEP, Grid
from neurolight.io.tracings.placing import TracingFile, best_fitting, probes_along
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_PROBES, _NEAR, _ON_EACH_OTHER = 20_000, 4.0, 0.5


def read_comparable(
    paths: Sequence[Path],
    units: Sequence[str | None],
    image: Grid | None = None,
    shape: tuple[int, ...] | None = None,
    *,
    flatten: bool = False,
) -> list[Tree]:
    """Read two tracings in voxels, or in micrometres if both are lengths and no voxel is known.

    Args:
        units: For each, "voxel" or "um" in place of what its file says.
        image: Its voxels in micrometres. By default, those that either file records.
        shape: The image's, if it is known.
        flatten: Drop z from both.
    """
    files = list(map(TracingFile, paths, units))
    _require_one_voxel(files)
    voxels = image or _recorded_voxels(files)
    if voxels is None and all(file.stated.is_physical for file in files):
        log.info("No voxel size is known, so distances are in micrometres; --spacing gives one.")
        voxels = Grid()
    first, second = choices = [file.readings(voxels, shape) for file in files]
    pairs = [(grid, second[0]) for grid in first] + [(first[0], grid) for grid in second[1:]]
    if files[0].stated.grid:  # a header that records its voxels is the last to be doubted
        pairs.sort(key=lambda pair: pair[0] != first[0])
    best = best_fitting(
        pairs if all(file.tree.length for file in files) else pairs[:1],
        lambda pair: (1 + _overlap(*map(TracingFile.on, files, pair))) / 2,
    )
    trees = list(map(TracingFile.on, files, best))
    for file, grids, grid in zip(files, choices, best, strict=True):
        is_on_plane = file.stated.is_physical and grid and len(grid.sizes) == 2
        if is_on_plane and not flatten and file.on(grid).has_depth:
            raise LocatedError(file.path, f"{NO_Z_STEP}, or --flatten")
        if file.stated.is_physical and not (voxels or file.stated.grid):
            _require_one_unit(file, files, trees)
        file.warn_of_other_unit(grids[0], grid, "the other tracing; --units decides")
    return [tree.flattened() for tree in trees] if flatten else trees


def _require_one_voxel(files: Sequence[TracingFile]) -> None:
    """Raise if both count voxels, but of different sizes."""
    if not all(file.stated.in_voxels and not file.is_told for file in files):
        return
    one, other = (file.stated.unit or file.stated.partial_sizes for file in files)
    sides = zip(one[::-1], other[::-1], strict=False)
    if any(a and b and not math.isclose(a, b, rel_tol=0.02) for a, b in sides):
        raise InputError(
            f"{files[0].path} counts voxels of {spacing_text(one)}, and {files[1].path} of "
            f"{spacing_text(other)}; write one in micrometres with 'neurolight convert --units "
            "um', or pass --units voxel voxel if they are the same voxels"
        )


def _require_one_unit(
    file: TracingFile, files: Sequence[TracingFile], trees: Sequence[Tree]
) -> None:
    """With no voxel size, lengths can be compared only with what proves to be lengths too."""
    if not all(tree.length for tree in trees):
        return
    in_voxels = any(each.stated.in_voxels for each in files) and not file.stated.is_presumed
    if in_voxels or not lie_on_each_other(*trees):
        raise LocatedError(
            file.path,
            f"holds lengths by {file.stated.basis or '--units'}, the other tracing does not, and "
            "the size of a voxel is not known along every axis; pass --spacing, or say with "
            "--units what each counts in",
        )


def _recorded_voxels(files: Sequence[TracingFile]) -> Grid | None:
    """The voxels that a header records. A tracing in voxels comes first, as it is not scaled."""
    headers = sorted((file.stated for file in files), key=lambda header: not header.in_voxels)
    planes = (sizes[-2:] for header in headers if (sizes := header.partial_sizes))
    pixels = (Grid((y, x)) for y, x in planes if y and x)
    return next(filter(None, [*(header.traced_image for header in headers), *pixels]), None)


def lie_on_each_other(one: Tree, other: Tree) -> bool:
    """Whether most of them does. If either is flat, the other's projection is meant."""
    return _overlap(one, other) >= _ON_EACH_OTHER


def _overlap(one: Tree, other: Tree) -> float:
    """The mean share of each that lies near the other."""
    ones, others = (probes_along(tree, _PROBES).points for tree in (one, other))
    if not (one.points[:, 0].any() and other.points[:, 0].any()):
        ones, others = ones[:, 1:], others[:, 1:]
    gaps = [
        KDTree(there).query(here[::20], distance_upper_bound=_NEAR)[0]
        for here, there in ((ones, others), (others, ones))
    ]
    return float(np.isfinite(gaps).mean())
