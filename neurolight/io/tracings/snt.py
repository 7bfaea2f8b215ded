"""SNT's .traces files: XML, perhaps gzipped, of paths in the image's calibrated units."""

import gzip
import logging
import zlib
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.parsers import expat

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Indices, Points, Spacing
from neurolight.errors import InputError, LocatedError
from neurolight.io.geometry import micrometres
from neurolight.io.images.limits import check_count
from neurolight.io.tracings.coordinates import Coordinates, Grid
from neurolight.io.tracings.limits import FARTHEST, MOST_BYTES, MOST_PARTS
from neurolight.morphology.graph import label_pieces, rooted
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_MOST_ELEMENTS, _MOST_POINTS = 3_000_000, 1_000_000
_MOST_ATTRIBUTES, _MOST_TIME_POINTS = 500, 2000
_PIECE = 2**20
_KEYS = {"id", "frame", "swctype", "fitted", "usefitted", "fittedversionof"} | {
    end + rest for end in ("start", "end") for rest in ("son", "x", "y", "z", "sx", "sy", "sz")
}


@dataclass
class _Path:
    """An element's attributes, and five numbers a point: z, y, x, radius, and 1 if in voxels."""

    said: Mapping[str, str]
    points: "array[float]" = field(default_factory=lambda: array("d"))


@dataclass
class _Content:
    """What is kept of a file as its elements go by."""

    file: Path
    sample: Mapping[str, str] = field(default_factory=dict)
    paths: list[_Path] = field(default_factory=list)
    elements: int = 0
    points: int = 0
    declared: int = 0

    def add(self, tag: str, said: dict[str, str]) -> None:
        if not self.elements and tag != "tracings":
            raise LocatedError(self.file, "is XML, but not SNT's, as it has no 'tracings'")
        self.elements += 1
        if tag == "point" and self.paths:
            self.points += 1
            keys = ("zd", "yd", "xd") if "xd" in said else "zyx"
            place = [float(said[key]) for key in keys]
            self.paths[-1].points.extend([*place, float(said.get("r", 0)), "xd" not in said])
        elif tag == "path":
            self.paths.append(_Path({key: said[key] for key in said.keys() & _KEYS}))
        elif tag == "samplespacing":
            self.sample = self.sample or said

    def declare(self, *_: object) -> None:
        self.declared += 1
        check_count(self.file, self.declared, _MOST_ATTRIBUTES, "declared attributes")

    @property
    def grid(self) -> Spacing:
        sizes = tuple(float(self.sample.get(axis, 1)) for axis in "zyx")
        if not all(1 / FARTHEST < size < FARTHEST for size in sizes):
            raise ValueError(f"its samplespacing is {sizes[::-1]}")
        return sizes

    @property
    def originals(self) -> list[_Path]:
        return [path for path in self.paths if "fittedversionof" not in path.said]

    @property
    def time_points(self) -> dict[int, list[_Path]]:
        frames: dict[int, list[_Path]] = {}
        for path in self.originals:
            frames.setdefault(int(path.said.get("frame", 1)), []).append(path)
        check_count(self.file, len(frames), _MOST_TIME_POINTS, "time points")
        return dict(sorted(frames.items()))


def read(path: Path) -> Tree:
    """Read each path once: its fitted copy where it says to use that, and else itself."""
    with _parsed(path) as content:
        if len(content.time_points) > 1:
            log.warning("%s: has paths of several time points, which are all read as one", path)
        return _tree(content.originals, _by_id(content.paths), content.grid)


def read_time_points(path: Path) -> dict[int, Tree]:
    """As `read`, with a tree for each frame of a time lapse."""
    with _parsed(path) as content:
        listed, grid = _by_id(content.paths), content.grid
        return {frame: _tree(paths, listed, grid) for frame, paths in content.time_points.items()}


def read_coordinates(path: Path) -> Coordinates:
    with _parsed(path) as content:
        unit = micrometres(1, content.sample.get("units"))
        return Coordinates(
            None if unit is None else (unit,) * 3,
            grid=Grid(content.grid),
            basis="its samplespacing",
            is_binding=True,
            is_time_lapse=len(content.time_points) > 1,
        )


@contextmanager
def _parsed(path: Path) -> Iterator[_Content]:
    """The file's content. What goes wrong in reading or in using it is the file's fault."""
    try:
        yield _parse(path)
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, expat.ExpatError) as error:
        raise LocatedError(path, f"cannot be read as SNT's XML ({error}); copy it again") from error
    except (LookupError, ValueError, OverflowError) as error:
        raise LocatedError(
            path, f"has a missing or senseless value ({str(error)[:80]}); save it again"
        ) from error


def _parse(path: Path) -> _Content:
    def refuse_entity(*_: object) -> None:
        raise expat.ExpatError("it declares an entity, which SNT never does")

    content, parser = _Content(path), expat.ParserCreate(intern=None)
    parser.StartElementHandler, parser.AttlistDeclHandler = content.add, content.declare
    parser.EntityDeclHandler, parser.specified_attributes = refuse_entity, True
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        while piece := stream.read(_PIECE):
            before = content.elements
            parser.Parse(piece)
            if content.elements == before and len(piece) == _PIECE:
                raise expat.ExpatError(f"over the limit of {_PIECE:,} bytes without an element")
            check_count(path, stream.tell(), MOST_BYTES, "bytes")
            check_count(path, content.elements, _MOST_ELEMENTS, "elements")
            check_count(path, content.points, _MOST_POINTS, "points")
            check_count(path, len(content.paths), MOST_PARTS, "paths")
    parser.Parse(b"", True)
    return content


def _by_id(paths: list[_Path]) -> dict[str, _Path]:
    if len(listed := {path.said["id"]: path for path in paths}) < len(paths):
        raise ValueError("two paths have one id")
    return listed


def _tree(originals: list[_Path], listed: dict[str, _Path], grid: Spacing) -> Tree:
    """Takes each fitted copy out of `listed`, so that none serves twice."""
    owners: dict[str, Indices] = {}
    kinds: list[np.int32] = []
    numbers = array("d")
    for path in originals:
        used = listed.pop(path.said["fitted"]) if path.said.get("usefitted") == "true" else path
        own = np.arange(len(kinds), len(kinds) + len(used.points) // 5)
        owners[path.said["id"]] = owners[used.said["id"]] = own
        numbers += used.points
        kinds += [np.int32(path.said.get("swctype", 0))] * len(own)
    if not kinds:
        return Tree.empty()
    if not (abs(table := np.reshape(numbers, (-1, 5))) < FARTHEST).all():
        raise ValueError("a number is too large")
    points = table[:, :3] * np.where(table[:, 4:], grid, 1)
    nearest_on = cache(lambda key: _nearest_of(points[owners[key]]))
    edges = [np.empty((0, 2), np.int64)]
    for path in originals:
        own = owners[path.said["id"]]
        edges.append(np.column_stack([own[:-1], own[1:]]))
        for end, node in ("start", own[:1]), ("end", own[-1:]):
            if len(node) and (other := path.said.get(f"{end}son")) is not None:
                place = _junction(path.said, end, points[node[0]])
                edges.append(np.array([[node[0], owners[other][nearest_on(other)(place)]]]))
    links = np.vstack(edges)
    firsts = [owners[path.said["id"]][:1] for path in originals if "startson" not in path.said]
    candidates = np.concatenate([*firsts, np.arange(len(points))])
    roots = np.unique(label_pieces(len(points), links)[candidates], return_index=True)[1]
    loose = Tree.from_nodes(points, np.full(len(points), -1), table[:, 3].clip(0), kinds)
    return rooted(loose, links, candidates[roots])


def _nearest_of(points: Points) -> Callable[[Points], int]:
    """A search for the nearest of a path's points. Only a long path repays an index."""
    if len(points) < 1000:
        return lambda place: int(np.linalg.norm(points - place, axis=1).argmin())
    distinct, firsts = np.unique(points, axis=0, return_index=True)
    index = KDTree(distinct)
    return lambda place: int(firsts[index.query(place)[1]])


def _junction(path: Mapping[str, str], end: str, own_end: Points) -> Points:
    """Where a path's end joins another path. SNT spells the key startx or startsx.

    Older versions give only an index, which fitting shifts, so the path's own end is used then.
    """
    for prefix in end, f"{end}s":
        if f"{prefix}x" in path:
            return np.clip([float(path[prefix + axis]) for axis in "zyx"], -FARTHEST, FARTHEST)
    return own_end
