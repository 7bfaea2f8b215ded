"""The points with which a user marks somata, as Fiji, napari, Vaa3D or a tracing holds them."""

import csv
import logging
import re
from pathlib import Path

import numpy as np

from neurolight.arrays import Points
from neurolight.errors import LocatedError
from neurolight.filters.noise import level_and_noise
from neurolight.filters.patches import Patches
from neurolight.io.formats import is_tracing
from neurolight.io.images.image import Image, LazyImage
from neurolight.io.text import read_text
from neurolight.io.tracings.coordinates import Grid
from neurolight.io.tracings.limits import FARTHEST
from neurolight.io.tracings.placing import TracingFile
from neurolight.morphology.graph import is_soma
from neurolight.morphology.neurons import split_neurons
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume

log = logging.getLogger(__name__)

_TABLES = (".csv", ".tsv", ".txt", ".marker")
_AROUND = 8
"""A seed's brightness is taken this many pixels to each side, as a nucleus may be dark."""

_IN_VOXELS, _IN_MICROMETRES = "in voxels", "in micrometres"


def is_seed_file(path: Path) -> bool:
    """Whether the name is that of a file of points. The file is not opened."""
    return is_tracing(path) or path.suffix.lower() in _TABLES


def read_seeds(path: Path | str, image: Image | LazyImage, *, units: str | None = None) -> Points:
    """A file's points in an image's voxels, (K, 3), in the file's order.

    Tools leave the unit and the direction of y unsaid. The likeliest reading holds, unless it
    puts a point outside the image, or another puts the points on twice as much signal.

    Args:
        image: With bright neurites.
        units: "voxel" or "um", to leave no choice of the unit.
    """
    path, shape = Path(path), image.voxels.shape
    if not is_seed_file(path):
        raise LocatedError(path, f"is no file of points; give one of {', '.join(_TABLES)} or .swc")
    readings = (_of_tracing if is_tracing(path) else _of_table)(path, image, units)
    if not len(likeliest := next(iter(readings.values()))):
        raise LocatedError(path, "holds no points; mark each soma with one")
    inside = {name: p for name, p in readings.items() if not _outside(p, shape).any()}
    if not inside:
        first = int(_outside(likeliest, shape).argmax())
        raise LocatedError(
            path,
            f"point {first + 1} lies outside the image of shape {shape}, when read "
            f"{next(iter(readings))}; check that the points are this image's, and its --spacing",
        )
    placed = {name: _on_voxels(points, image.voxels) for name, points in inside.items()}
    taken = _best(placed, image.voxels)
    level = logging.INFO if taken == next(iter(readings)) else logging.WARNING
    reason = "" if level == logging.INFO else ", as only then do they lie on the image's signal"
    log.log(level, "%s: its points are read %s%s", path, taken, reason)
    if len(np.unique(np.rint(seeds := placed[taken]), axis=0)) < len(seeds):
        raise LocatedError(path, "has two points in one voxel; mark each soma once")
    return seeds


def _of_tracing(path: Path, image: Image | LazyImage, units: str | None) -> dict[str, Points]:
    """Its somata, or else its roots."""
    file, shape = TracingFile(path, units), image.voxels.shape
    neurons = split_neurons(file.tree)
    places = [n.points[is_soma(n)].mean(axis=0) for n in neurons if is_soma(n).any()]
    places = places or [neuron.points[0] for neuron in neurons]
    seeds = Tree.from_nodes(places, np.full(len(places), -1))
    if units == "um" and not (Grid.of(image) or file.stated.grid):
        raise _no_spacing(path)
    readings: dict[str, Points] = {}
    for grid in file.readings(Grid.of(image), shape):
        name = _IN_MICROMETRES + " from the stage's origin" * grid.is_placed if grid else _IN_VOXELS
        readings.setdefault(name, (grid.to_voxels(seeds) if grid else seeds).points)
    return readings if file.header.basis else _with_flip(readings, shape)


def _of_table(path: Path, image: Image | LazyImage, units: str | None) -> dict[str, Points]:
    names, rows = _rows(path)
    is_marker = path.suffix.lower() == ".marker"
    columns, is_napari = _columns(path, [] if is_marker else names, rows)
    points = np.full((len(rows), 3), np.nan)
    for axis, column in enumerate(columns, 3 - len(columns)):
        points[:, axis] = [_number(path, row, column) for row in rows]
    counts_slices = len(columns) == 3 and bool(names) and names[columns[0]] in ("slice", "z-pos")
    points -= (is_marker or counts_slices, is_marker, is_marker)

    # Fiji calibrates x and y where the image is calibrated, and never the slice.
    z, y, x = (1.0, *image.known_sizes)[-3:]
    sizes = (1.0 if counts_slices or len(columns) == 2 else z, y, x)
    readings = {_IN_VOXELS: points} if units != "um" else {}
    if units != "voxel" and None not in sizes:
        lengths = {_IN_MICROMETRES: points / np.array(sizes)}
        is_fiji = bool(names) and not (is_marker or is_napari)
        readings = lengths | readings if is_fiji else readings | lengths
    if not readings:
        raise _no_spacing(path)
    return _with_flip(readings, image.voxels.shape) if is_marker else readings


def _rows(path: Path) -> tuple[list[str], list[list[str]]]:
    """The columns' names in lower case, if the table has any, and its other rows."""
    lines = [line for line in read_text(path).split("\n") if line.strip() and line[0] != "#"]
    delimiter = next((mark for mark in "\t;," if lines and mark in lines[0]), " ")
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t"))
    except csv.Error as error:
        raise LocatedError(path, f"is no table ({error}); save it as CSV") from error
    if not rows or re.match(r"\s*[-+.]?\d", rows[0][0]):
        return [], rows
    return [name.strip().lower() for name in rows[0]], rows[1:]


def _columns(path: Path, names: list[str], rows: list[list[str]]) -> tuple[list[int], bool]:
    """Which hold (z, y, x) or (y, x), and whether the table is napari's."""
    if not names:
        count = len(rows[0]) if rows else 2
        if count not in (2, 3) and path.suffix.lower() != ".marker":
            raise LocatedError(path, f"has {count} columns without names; name them x, y and z")
        return [2, 1, 0] if count > 2 else [1, 0], False
    if "vertex-index" in names:
        raise LocatedError(path, "is a layer of shapes; save a layer of points")
    if axes := [column for column, name in enumerate(names) if re.fullmatch(r"axis-\d", name)]:
        return axes[-3:], True
    found = [
        next((names.index(name) for name in choices if name in names), None)
        for choices in (("z-pos", "slice", "z"), ("y", "ym"), ("x", "xm"))
    ]
    if None in found[1:]:
        raise LocatedError(
            path, "has no columns X and Y, nor napari's axis-0 and axis-1; name its columns so"
        )
    return [column for column in found if column is not None], False


def _number(path: Path, row: list[str], column: int) -> float:
    try:
        if abs(number := float(row[column].replace(",", "."))) < FARTHEST:
            return number
    except (IndexError, ValueError):
        pass
    raise LocatedError(
        path, f"{','.join(row)[:80]!r} is not a point; give a number in column {column + 1}"
    )


def _no_spacing(path: Path) -> LocatedError:
    return LocatedError(
        path, "is in micrometres, but the size of its image's voxels is not known; pass --spacing"
    )


def _with_flip(readings: dict[str, Points], shape: tuple[int, ...]) -> dict[str, Points]:
    """Vaa3D may count y from the bottom of a TIFF."""
    if (points := readings.get(_IN_VOXELS)) is None:
        return readings
    return readings | {"with y from the bottom": points * (1, -1, 1) + (0, shape[-2] - 1, 0)}


def _outside(points: Points, shape: tuple[int, ...]) -> np.ndarray:
    own = points[:, -len(shape) :]
    return np.asarray(((own < -1) | (own > shape)).any(axis=1))


def _on_voxels(points: Points, voxels: AnyVolume) -> Points:
    """A point without a z, as from a projection, gets the plane that is brightest round it."""
    points = points.clip(0, np.subtract((1, *voxels.shape)[-3:], 1))
    for point in points:
        if np.isnan(point[0]):
            point[0] = (
                voxels[:, *_around(point)].mean(axis=(1, 2)).argmax() if voxels.ndim > 2 else 0
            )
    return points


def _around(point: np.ndarray) -> list[slice]:
    return [slice(max(round(at) - _AROUND, 0), round(at) + _AROUND + 1) for at in point[1:]]


def _best(readings: dict[str, Points], voxels: AnyVolume) -> str:
    first, *others = readings
    if not others:
        return first
    level, noise = level_and_noise(Patches.of(voxels).voxels)

    def signal(name: str) -> float:
        squares = (voxels[*[round(p[0])][: voxels.ndim - 2], *_around(p)] for p in readings[name])
        return float(np.mean([square.mean() for square in squares])) - level

    best = max(others, key=signal)
    return best if signal(best) > 2 * max(signal(first), noise) else first
