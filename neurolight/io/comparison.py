"""Two tracings of one image, brought into the same voxels whatever their files count in."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Points
from neurolight.io.calibration import MICROMETRE, Calibration, Grid, is_outside, mirrored
from neurolight.io.formats import read_calibration, read_tracing
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_PROBES, _NEAR, _CLEAR_GAIN = 20_000, 4.0, 0.4


@dataclass(frozen=True)
class _File:
    path: Path
    tree: Tree
    header: Calibration
    is_told: bool

    def on(self, grid: Grid | None) -> Tree:
        return self.tree if grid is None else grid.to_voxels(self.tree)


def read_comparable(
    paths: Sequence[Path],
    units: Sequence[str | None],
    image: Grid | None = None,
    shape: tuple[int, ...] | None = None,
) -> list[Tree]:
    """Read two tracings in voxels, or in micrometres if both are lengths and no voxel is known.

    Where a header leaves a choice, the likeliest reading holds, unless another clearly lays
    the two on each other.

    Args:
        units: For each, "voxel" or "um" in place of what its file says.
        image: Its voxels in micrometres. By default, those that either file records.
        shape: The image's, if it is known.
    """
    files = [
        _File(path, read_tracing(path), read_calibration(path).with_units(unit), unit is not None)
        for path, unit in zip(paths, units, strict=True)
    ]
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
    for file, grids, grid in zip(files, choices, best, strict=True):
        _warn_of_doubt(file, grids[0], grid, is_calibrated)
    return list(map(_File.on, files, best))


def _recorded_voxels(files: Sequence[_File]) -> Grid | None:
    """The voxels that a header records. A tracing in voxels comes first, as it is not scaled."""
    counted = [file.header.unit for file in files if file.header.in_voxels and file.header.unit]
    if len(counted) == 2 and not np.allclose(counted[0][-2:], counted[1][-2:], rtol=0.02):
        log.warning(
            "The two tracings count voxels of different sizes, %s and %s micrometres, and are "
            "compared voxel for voxel. If they are of different images, first write one in "
            "micrometres with 'neurolight convert --units um'.",
            *counted,
        )
    headers = sorted((file.header for file in files), key=lambda header: not header.in_voxels)
    return next(filter(None, (header.traced_image for header in headers)), None)


def _grids(file: _File, voxels: Grid | None, shape: tuple[int, ...] | None) -> list[Grid | None]:
    header = file.header
    grids = header.grids_on(voxels)
    if shape is not None and len(file.tree):
        grids.sort(key=lambda grid: is_outside(file.on(grid), shape))
    grids += replace(header, is_binding=False).grids_on(voxels) + mirrored(grids[0], file.tree)
    if not file.is_told and header.grid is None and not header.in_voxels:
        grids += [None] if header.unit else replace(header, unit=MICROMETRE).grids_on(voxels)
    return list(dict.fromkeys(grids))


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


def _warn_of_doubt(
    file: _File, first: Grid | None, taken: Grid | None, is_calibrated: bool
) -> None:
    header, path = file.header, file.path
    if header.is_physical and not is_calibrated:
        log.warning(
            "%s: holds lengths by %s, and the other tracing does not say so; with no voxel size "
            "they are compared as they stand. Pass --spacing or --image, or say with --units what "
            "each counts in.",
            *(path, header.basis or "--units"),
        )
    elif header.is_physical and taken is None and first not in (None, Grid()):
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
