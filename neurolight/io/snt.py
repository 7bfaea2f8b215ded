"""SNT's .traces files: XML, perhaps gzipped, of paths in the image's calibrated units."""

import gzip
import logging
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from neurolight.arrays import Points, Spacing
from neurolight.errors import LocatedError
from neurolight.io.calibration import Calibration, Grid
from neurolight.io.limits import MOST_TEXT_BYTES
from neurolight.io.units import micrometres
from neurolight.morphology.graph import label_pieces, rooted
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)


def read(path: Path) -> Tree:
    """Read each path once: its fitted copy where it says to use that, and else itself."""
    root = _parse(path)
    try:
        return _tree(path, root)
    except (KeyError, IndexError, ValueError, OverflowError) as error:
        raise LocatedError(
            path, f"has a path with a missing or senseless value ({error}); save it again"
        ) from error


def read_calibration(path: Path) -> Calibration:
    root = _parse(path)
    sample = root.find("samplespacing")
    unit = None if sample is None else micrometres(1, sample.get("units"))
    try:
        grid = Grid(_grid(root))
    except ValueError as error:
        raise LocatedError(path, f"{error}; save it again") from error
    sizes = None if unit is None else (unit,) * 3
    return Calibration(sizes, grid=grid, basis="its samplespacing", is_binding=True)


def _parse(path: Path) -> Element:
    try:
        with path.open("rb") as file:
            opener = gzip.open if file.read(2) == b"\x1f\x8b" else open
        with opener(path, "rb") as stream:
            content = bytearray()
            while len(content) <= MOST_TEXT_BYTES and (piece := stream.read(1 << 20)):
                content += piece
        if len(content) > MOST_TEXT_BYTES:
            raise ValueError(f"over the limit of {MOST_TEXT_BYTES:,} bytes")
        root = ElementTree.fromstring(bytes(content))
    except (
        OSError,
        EOFError,
        zlib.error,
        ElementTree.ParseError,
        ValueError,
        LookupError,
    ) as error:
        raise LocatedError(path, f"cannot be read as SNT's XML ({error}); copy it again") from error
    if root.tag != "tracings":
        raise LocatedError(path, "is XML, but not SNT's, as it has no 'tracings'")
    return root


def _grid(root: Element) -> Spacing:
    sample = root.find("samplespacing")
    sizes = tuple(1.0 if sample is None else float(sample.get(axis, 1)) for axis in "zyx")
    if not all(0 < size < np.inf for size in sizes):
        raise ValueError(f"its samplespacing is {sizes[::-1]}")
    return sizes


def _tree(file: Path, root: Element) -> Tree:
    listed = {path.attrib["id"]: path for path in root.iter("path")}
    originals = {key: path for key, path in listed.items() if "fittedversionof" not in path.attrib}
    if len({path.get("frame") for path in originals.values()} - {None}) > 1:
        log.warning("%s: has paths of several time points, which are all read as one", file)
    grid, owners = _grid(root), {}
    nodes: list[tuple[Any, ...]] = []
    for key, path in originals.items():
        used = listed[path.attrib["fitted"]] if path.get("usefitted") == "true" else path
        kind = np.int32(path.get("swctype", 0))
        rows = [
            (*_position(p.attrib, grid), float(p.get("r", 0)), kind) for p in used.iter("point")
        ]
        owners[key] = owners[used.attrib["id"]] = np.arange(len(nodes), len(nodes) + len(rows))
        nodes += rows
    if not nodes:
        return Tree.empty()
    if not np.isfinite(table := np.array(nodes)).all():
        raise ValueError("not a finite number")
    points, edges = table[:, :3], [np.empty((0, 2), np.int64)]
    for key, path in originals.items():
        own = owners[key]
        edges.append(np.column_stack([own[:-1], own[1:]]))
        for end, node in ("start", own[:1]), ("end", own[-1:]):
            if len(node) and (other := path.get(f"{end}son")) is not None:
                place = _junction(path.attrib, end, points[node[0]])
                gaps = np.linalg.norm(points[owners[other]] - place, axis=1)
                edges.append(np.array([[node[0], owners[other][gaps.argmin()]]]))
    links = np.vstack(edges)
    firsts = [owners[key][:1] for key, path in originals.items() if "startson" not in path.attrib]
    candidates = np.concatenate([*firsts, np.arange(len(points))])
    roots = np.unique(label_pieces(len(points), links)[candidates], return_index=True)[1]
    loose = Tree.from_nodes(points, np.full(len(points), -1), table[:, 3].clip(0), table[:, 4])
    return rooted(loose, links, candidates[roots])


def _position(point: Mapping[str, str], grid: Spacing) -> list[float]:
    if "xd" in point:
        return [float(point[f"{axis}d"]) for axis in "zyx"]
    return [float(point[axis]) * size for axis, size in zip("zyx", grid, strict=True)]


def _junction(path: Mapping[str, str], end: str, own_end: Points) -> Points:
    """Where a path's end joins another path. SNT spells the key startx or startsx.

    Older versions give only an index, which fitting shifts, so the path's own end is used then.
    """
    for prefix in end, f"{end}s":
        if f"{prefix}x" in path:
            return np.array([float(path[prefix + axis]) for axis in "zyx"])
    return own_end
