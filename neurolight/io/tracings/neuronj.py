"""NeuronJ's .ndf files: 2D polylines in pixels, without radii or links between them."""

from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from neurolight.arrays import Points
from neurolight.errors import LocatedError
from neurolight.io.images.limits import check_count
from neurolight.io.tracings.coordinates import Coordinates
from neurolight.io.tracings.limits import MOST_PARTS, neighbours, read_tracing_text
from neurolight.morphology.graph import label_pieces, rooted
from neurolight.morphology.tree import Tree

_JOIN = 5.0
"""NeuronJ keeps every fifth pixel of a path, so a branch starts this near to its parent."""


def read(path: Path) -> Tree:
    """Read the tracings. One that starts or ends on another is joined to it."""
    lines = _polylines(path)
    if not lines:
        return Tree.empty()
    points = np.concatenate(lines)
    owners = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    inner = np.flatnonzero(owners[1:] == owners[:-1])
    edges = np.vstack([np.column_stack([inner, inner + 1]), _joins(path, points, owners)])
    roots = np.unique(label_pieces(len(points), edges), return_index=True)[1]
    return rooted(Tree.from_nodes(points, np.full(len(points), -1)), edges, roots)


def read_coordinates(path: Path) -> Coordinates:
    return Coordinates(in_voxels=True, basis="NeuronJ's format")


def _polylines(path: Path) -> list[Points]:
    """Each tracing's vertices as (y, x), without the repeats where its segments meet."""
    lines = [line.strip() for line in read_tracing_text(path).strip().split("\n")]
    if not lines[0].startswith("// NeuronJ Data File"):
        raise LocatedError(path, "does not start as NeuronJ's files do; save the tracings again")
    if not lines[-1].startswith("// End of NeuronJ"):
        raise LocatedError(path, "is cut short, as its last line is missing; copy it again")
    tracings: list[list[float]] = []
    in_segment = False
    for number, line in enumerate(lines, 1):
        if line.startswith("//"):
            if tracings and len(tracings[-1]) % 2:
                raise LocatedError(
                    f"{path}, line {number - 1}", "an x has no y; save the file again"
                )
            if line.startswith("// Tracing"):
                tracings.append([])
                check_count(path, len(tracings), MOST_PARTS, "tracings")
            in_segment = bool(tracings) and line.startswith("// Segment")
        elif in_segment and line:
            if len(line) > 10 or not line.removeprefix("-").isdecimal():
                raise LocatedError(
                    f"{path}, line {number}", f"{line[:40]!r} is no pixel's coordinate"
                )
            tracings[-1].append(float(line))
    vertices = [np.reshape(values, (-1, 2))[:, ::-1] for values in tracings if values]
    return [line[np.diff(line, axis=0, prepend=np.nan).any(axis=1)] for line in vertices]


def _joins(path: Path, points: Points, owners: np.ndarray) -> np.ndarray:
    """Edges from the tracings' ends to other tracings, the shortest first, that close no loop."""
    ends = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(owners, append=-1))
    near = neighbours(path, points[ends], np.full(len(ends), _JOIN), points)
    near[0] = ends[near[0]]
    near = near[:, owners[near[0]] != owners[near[1]]]
    gaps = np.linalg.norm(points[near[0]] - points[near[1]], axis=1)
    joined, owner = DisjointSet(range(owners[-1] + 1)), owners.tolist()
    edges = [
        (end, vertex)
        for end, vertex in near.T[np.argsort(gaps, kind="stable")].tolist()
        if joined.merge(owner[end], owner[vertex])
    ]
    return np.array(edges, dtype=np.int64).reshape(-1, 2)
