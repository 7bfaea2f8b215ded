"""Two tracings of one image, brought into the same voxels whatever their files count in."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Points
from neurolight.errors import InputError, LocatedError
from neurolight.io.formats import read_calibration, read_tracing
from neurolight.io.geometry import spacing_text
from neurolight.io.tracings.coordinates import (
    MICROMETRE,
    NO_Z_STEP,
    TIME_LAPSE,
    Calibration,
    Grid,
    is_outside,
    mirrored,
)
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_PROBES, _NEAR, _CLEAR_GAIN, _ON_EACH_OTHER = 20_000, 4.0, 0.4, 0.5


@dataclass(frozen=True)
class _File:
    path: Path
    tree: Tree
    header: Calibration
    is_told: bool

    @classmethod
    def read(cls, path: Path, units: str | None) -> Self:
        if (header := read_calibration(path)).is_time_lapse:
            raise LocatedError(path, TIME_LAPSE)
        return cls(path, read_tracing(path), header.with_units(units), units is not None)

    def on(self, grid: Grid | None) -> Tree:
        return self.tree if grid is None else grid.to_voxels(self.tree)


def read_comparable(
    paths: Sequence[Path],
    units: Sequence[str | None],
    image: Grid | None = None,
    shape: tuple[int, ...] | None = None,
    *,
    flatten: bool = False,
) -> list[Tree]:
    """Read two tracings in voxels, or in micrometres if both are lengths and no voxel is known.

    Where a header leaves a choice, the likeliest reading holds, unless another clearly lays
    the two on each other.

    Args:
        units: For each, "voxel" or "um" in place of what its file says.
        image: Its voxels in micrometres. By default, those that either file records.
        shape: The image's, if it is known.
        flatten: Drop z from both.
    """
    files = list(map(_File.read, paths, units))
    _require_one_voxel(files)
    voxels = image or _recorded_voxels(files)
    if voxels is None and all(file.header.is_physical for file in files):
        log.info("No voxel size is known, so distances are in micrometres; --spacing gives one.")
    is_calibrated = voxels is not None or all(file.header.is_physical for file in files)
    choices = [_grids(file, (voxels or Grid()) if is_calibrated else None, shape) for file in files]
    first, second = choices
    pairs = [(grid, second[0]) for grid in first] + [(first[0], grid) for grid in second[1:]]
    best = pairs[0]
    if len(pairs) > 1 and all(file.tree.length for file in files):
        overlaps = [_overlap(*map(_File.on, files, pair)) for pair in pairs]
        if max(overlaps) > overlaps[0] + _CLEAR_GAIN:
            best = next(p for p, o in zip(pairs, overlaps, strict=True) if o > max(overlaps) - 0.02)
    trees = list(map(_File.on, files, best))
    for file, grids, grid in zip(files, choices, best, strict=True):
        if file.header.is_physical and grid and len(grid.sizes) == 2 and not flatten:
            _require_plane(file, grid)
        if file.header.is_physical and not (is_calibrated or file.header.grid):
            _require_one_unit(file, files, trees)
        _warn_of_other_reading(file, grids[0], grid)
    return [tree.flattened() for tree in trees] if flatten else trees


def _require_one_voxel(files: Sequence[_File]) -> None:
    """Raise if both count voxels, but of different sizes."""
    if not all(file.header.in_voxels and not file.is_told for file in files):
        return
    one, other = (file.header.unit or file.header.partial_sizes for file in files)
    sides = zip(one[::-1], other[::-1], strict=False)
    if any(a and b and not math.isclose(a, b, rel_tol=0.02) for a, b in sides):
        raise InputError(
            f"{files[0].path} counts voxels of {spacing_text(one)}, and {files[1].path} of "
            f"{spacing_text(other)}; write one in micrometres with 'neurolight convert --units "
            "um', or pass --units voxel voxel if they are the same voxels"
        )


def _require_plane(file: _File, grid: Grid) -> None:
    if file.on(grid).has_depth:
        raise LocatedError(file.path, f"{NO_Z_STEP}, or --flatten")


def _require_one_unit(file: _File, files: Sequence[_File], trees: Sequence[Tree]) -> None:
    """With no voxel size, lengths can be compared only with what proves to be lengths too."""
    if not all(tree.length for tree in trees):
        return
    in_voxels = any(each.header.in_voxels for each in files) and not file.header.is_presumed
    if in_voxels or not lie_on_each_other(*trees):
        raise LocatedError(
            file.path,
            f"holds lengths by {file.header.basis or '--units'}, the other tracing does not, and "
            "the size of a voxel is not known along every axis; pass --spacing, or say with "
            "--units what each counts in",
        )


def _recorded_voxels(files: Sequence[_File]) -> Grid | None:
    """The voxels that a header records. A tracing in voxels comes first, as it is not scaled."""
    headers = sorted((file.header for file in files), key=lambda header: not header.in_voxels)
    planes = (sizes[-2:] for header in headers if (sizes := header.partial_sizes))
    pixels = (Grid((y, x)) for y, x in planes if y and x)
    return next(filter(None, [*(header.traced_image for header in headers), *pixels]), None)


def _grids(file: _File, voxels: Grid | None, shape: tuple[int, ...] | None) -> list[Grid | None]:
    header = file.header
    grids = header.grids_on(voxels)
    if shape is not None and len(file.tree):
        grids.sort(key=lambda grid: is_outside(file.on(grid), shape))
    grids += replace(header, is_binding=False).grids_on(voxels) + mirrored(grids[0], file.tree)
    if not file.is_told and header.grid is None and not header.in_voxels:
        grids += [None] if header.unit else replace(header, unit=MICROMETRE).grids_on(voxels)
    return list(dict.fromkeys(grids))


def lie_on_each_other(one: Tree, other: Tree) -> bool:
    """Whether most of them does. If either is flat, the other's projection is meant."""
    return _overlap(one, other) >= _ON_EACH_OTHER


def _overlap(one: Tree, other: Tree) -> float:
    """The mean share of each that lies near the other."""
    ones, others = _probes(one), _probes(other)
    if not (one.points[:, 0].any() and other.points[:, 0].any()):
        ones, others = ones[:, 1:], others[:, 1:]
    gaps = [
        KDTree(there).query(here[::20], distance_upper_bound=_NEAR)[0]
        for here, there in ((ones, others), (others, ones))
    ]
    return float(np.isfinite(gaps).mean())


def _probes(tree: Tree) -> Points:
    children, parents = tree.points[tree.edges.T]
    lengths = np.linalg.norm(parents - children, axis=1)
    ends = np.cumsum(lengths)
    places = np.linspace(0, ends[-1], _PROBES, endpoint=False)
    edges = np.searchsorted(ends, places, "right")
    shares = (ends[edges] - places) / lengths[edges]
    return children[edges] + shares[:, None] * (parents - children)[edges]


def _warn_of_other_reading(file: _File, first: Grid | None, taken: Grid | None) -> None:
    header, path = file.header, file.path
    if header.is_physical and taken is None and first not in (None, Grid()):
        log.warning(
            "%s: is read in voxels, as only then does it lie on the other tracing, though %s says "
            "otherwise; --units decides",
            *(path, header.basis),
        )
    elif not header.is_physical and taken != first and taken is not None and not header.is_binding:
        log.warning(
            "%s: states no unit, and is read in micrometres, as only then does it lie on the other "
            "tracing; --units decides",
            path,
        )
