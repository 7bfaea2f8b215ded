"""SWC and Vaa3D's extension of it: read as tools write it, written as the INCF specifies it.

Files are (x, y, z) and trees (z, y, x).
"""

import csv
import logging
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurolight.atomic import write_text
from neurolight.errors import LocatedError
from neurolight.io.images.image import Image, LazyImage
from neurolight.io.images.limits import check_count
from neurolight.io.tracings import swc_header
from neurolight.io.tracings.coordinates import MICROMETRE, Coordinates, Grid
from neurolight.io.tracings.limits import FARTHEST, read_tracing_text
from neurolight.morphology.graph import is_soma, root_of_each, rooted
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_COLUMNS = "id type x y z radius parent"
_NO_VALUE = ("na", "nan", "none", "null", "")
_HEADER = re.compile(r"\S+ \S+ x y z r", re.IGNORECASE)
_COMMA_SEPARATED = re.compile(r"\s*+[^\s;,]*+\s*,")
_COMMENT = re.compile("#.*")
_LONGEST_LINE = 10_000
_MOST_IRREGULAR_NODES = 1_000_000
"""Of a file that needs `_any_table`, which is several times slower."""
_PLAIN = str.maketrans("", "", "0123456789+-.eE \t\n")
_ROW = np.dtype(
    [("id", "i8"), ("type", "i8"), ("xyz", "f8", 3), ("radius", "f8"), ("parent", "i8")]
)
_WIDE_ROW = np.dtype(
    [(name, "O" if name in ("id", "parent") else _ROW[name]) for name in _ROW.names or ()]
)
"""For ids that no machine integer holds."""

_Node = tuple[int, int, tuple[float, float, float], float, int]


def read(path: Path) -> Tree:
    """Read the first seven columns. Nodes keep their order, unless a child precedes its parent."""
    text = read_tracing_text(path)
    if not text.strip():
        raise LocatedError(
            path,
            "is empty, as after a failed export; export it again, or give it a line "
            "that starts with # if it is meant to have no nodes",
        )
    text = _COMMENT.sub("", text)
    rows = text.split("\n")
    check_count(path, max(map(len, rows)), _LONGEST_LINE, "characters in a node's line")
    lines, nodes = _plain_table(text, rows) or _any_table(path, rows)
    del text, rows
    if not lines:
        return Tree.empty()
    parents = _parent_indices(path, lines, nodes)
    if (parents >= np.arange(len(nodes))).any():
        order = _parents_first(path, lines, nodes, parents.tolist())
        new_index = np.full(len(nodes) + 1, -1)
        new_index[order] = np.arange(len(nodes))
        nodes, parents = nodes[order], new_index[parents][order]
    radii = np.where(nodes["radius"] < 0, 0.0, nodes["radius"])
    return Tree.from_nodes(nodes["xyz"][:, ::-1].copy(), parents, radii, nodes["type"])


def read_coordinates(path: Path) -> Coordinates:
    return swc_header.parse(path, read_tracing_text(path))


def write_swc(
    path: Path | str,
    tree: Tree,
    *,
    spacing: Sequence[float | None] | None = None,
    keep_order: bool = False,
    overwrite: bool = False,
) -> None:
    """Write ids from 1, depth first, with single spaces. The units are the tree's own.

    Args:
        spacing: For a tree in voxels, their size, which goes into the header. An axis whose size
            is not known has None, as in an image's `known_sizes`.
        keep_order: Leave the nodes and roots as they are, which NEURON may misread. This is for
            the labels of a dataset, whose hash depends on their order.
    """
    header = (
        Coordinates() if spacing is None or not any(spacing) else Coordinates.of_voxels(spacing)
    )
    write(Path(path), tree, header, keep_order=keep_order, overwrite=overwrite)


def write_swc_in_micrometres(
    path: Path | str, tree: Tree, image: Image | LazyImage, *, overwrite: bool = False
) -> None:
    """Write a tree that is in an image's voxels, at its place in that image's world.

    The header records the voxels, so that the tree can be put back on them.
    """
    grid = Grid.required_of(image)
    write(
        Path(path), grid.from_voxels(tree), Coordinates(MICROMETRE, grid=grid), overwrite=overwrite
    )


def write(
    path: Path, tree: Tree, coordinates: Coordinates, *, keep_order: bool = False, overwrite: bool
) -> None:
    tree = tree if keep_order else in_section_order(tree)
    header = "".join(swc_header.lines(coordinates)) + f"# {_COLUMNS}\n"
    parents = np.where(tree.parents < 0, -1, tree.parents + 1)
    # Adding zero turns -0.0 into 0.0.
    lengths = np.column_stack([tree.points[:, ::-1], tree.radii]).round(6) + 0.0
    rows = zip(tree.types.tolist(), lengths.tolist(), parents.tolist(), strict=True)
    lines = [
        f"{number} {kind} {x:.15g} {y:.15g} {z:.15g} {radius:.15g} {parent}\n"
        for number, (kind, (x, y, z, radius), parent) in enumerate(rows, 1)
    ]
    write_text(path, header + "".join(lines), overwrite=overwrite)


def _plain_table(text: str, rows: list[str]) -> tuple[list[int], np.ndarray] | None:
    """As `_any_table`, but fast. None unless the file is sound, and blanks separate its numbers."""
    if text.translate(_PLAIN) or not text.strip():
        return None
    try:
        with warnings.catch_warnings(action="error"):  # NumPy 2.2 only warns of 5.5 as an integer
            nodes = np.loadtxt(rows, _ROW, comments=None, usecols=range(7), ndmin=1)
    except (ValueError, DeprecationWarning):
        return None
    limits = ("xyz", FARTHEST), ("radius", FARTHEST), ("type", 2**31)
    if not all(((-most < nodes[name]) & (nodes[name] < most)).all() for name, most in limits):
        return None
    return [number for number, line in enumerate(rows, 1) if line.strip()], nodes


def _any_table(path: Path, rows: list[str]) -> tuple[list[int], np.ndarray]:
    """The nodes' line numbers, and the nodes."""
    nodes: dict[int, _Node] = {}
    started = False
    for number, line in enumerate(rows, 1):
        fields = _fields(line)
        if not any(fields):
            continue
        if started or not _HEADER.match(" ".join(fields)):
            try:
                nodes[number] = _node(fields)
            except (ValueError, OverflowError):
                raise LocatedError(
                    f"{path}, line {number}",
                    f"{line.strip()[:80]!r} is not a node; "
                    f"a line holds seven numbers ({_COLUMNS}), or starts with #",
                ) from None
        started = True
        check_count(path, len(nodes), _MOST_IRREGULAR_NODES, "nodes that are not plain numbers")
    return list(nodes), np.array(list(nodes.values()), _WIDE_ROW)


def _fields(line: str) -> list[str]:
    """Split at whatever follows the id. Between blanks or semicolons, a comma is decimal."""
    line = line.replace("\u2212", "-")
    if _COMMA_SEPARATED.match(line):
        fields = next(csv.reader([line], skipinitialspace=True))
        return [field.strip(' \t"') for field in fields[:8]]
    line = line.replace('"', "")
    if "." not in line:
        line = line.replace(",", ".")
    return [field.strip() for field in line.split(";")[:8]] if ";" in line else line.split()


def _node(fields: list[str]) -> _Node:
    name, kind, x, y, z, radius, parent = fields[:7]
    point = float(x), float(y), float(z)
    size = 0.0 if radius.lower() in _NO_VALUE else max(float(radius), 0.0)
    if not all(abs(n) < FARTHEST for n in (*point, size)) or abs(_whole(kind)) >= 2**31:
        raise ValueError(fields)
    return _whole(name), _whole(kind), point, size, _whole(parent)


def _whole(field: str) -> int:
    """Read `3`, also as the `3.0` or `3.000e+00` of a table of floats."""
    try:
        return int(field)
    except ValueError:
        if not float(field).is_integer():
            raise
        return int(float(field))


def _parent_indices(path: Path, lines: list[int], nodes: np.ndarray) -> np.ndarray:
    ids, firsts, ranks = np.unique(nodes["id"], return_index=True, return_inverse=True)
    if len(ids) < len(nodes):
        again = np.flatnonzero(firsts[ranks] != np.arange(len(nodes)))[0]
        raise LocatedError(
            f"{path}, line {lines[again]}",
            f"the id {nodes['id'][again]} is already used on line "
            f"{lines[firsts[ranks[again]]]}; give each node its own",
        )
    places = np.searchsorted(ids, nodes["parent"]).clip(max=len(ids) - 1)
    found = ids[places] == nodes["parent"]
    # Tools mark a root by -1, by its own id, or by 0 where the ids start at 1.
    if len(orphans := np.flatnonzero(~found & (nodes["parent"] > 0))):
        first = orphans[0]
        log.warning(
            "%s, line %d: the parent %d of node %d is not in the file, as in a tracing cut from a "
            "larger one. Each such node starts a tree of its own, %d in all.",
            *(path, lines[first], nodes["parent"][first], nodes["id"][first], len(orphans)),
        )
    return np.where(found & (nodes["parent"] != nodes["id"]), firsts[places], -1)


def _parents_first(
    path: Path, lines: list[int], nodes: np.ndarray, parents: list[int]
) -> list[int]:
    """Climb from each node to one that is placed, then place the climb from its top."""
    order: list[int] = []
    reached_from = [-1] * len(nodes)
    for start in range(len(nodes)):
        climb, index = [], start
        while index >= 0 and reached_from[index] < 0:
            reached_from[index] = start
            climb.append(index)
            index = parents[index]
        if index >= 0 and reached_from[index] == start:
            raise LocatedError(
                f"{path}, line {lines[index]}",
                f"node {nodes['id'][index]} is its own ancestor; "
                "break the cycle by giving one of its nodes the parent -1",
            )
        order.extend(reversed(climb))
    return order


def in_section_order(tree: Tree) -> Tree:
    """The same nodes and edges, depth first from each soma, and a soma's own nodes first.

    NEURON starts a section wherever a node's parent is not the line before it, and neither
    NEURON nor NeuroM takes a soma that hangs from a neurite.
    """
    tree = _rooted_at_somata(tree)
    parents, sizes = tree.parents.tolist(), [1] * (len(tree) + 1)
    for node in reversed(range(len(tree))):
        sizes[parents[node]] += sizes[node]
    # A subtree takes the next free lines of its parent's. The last entry serves the roots.
    lines, free = [0] * len(tree) + [-1], [0] * (len(tree) + 1)
    # NEURON measures a fork on the second line from the soma's centre, so plain stems go first.
    odd_stems = is_soma(tree)[tree.parents] & (tree.parents >= 0) & (tree.degrees != 2)
    for node in np.lexsort((odd_stems, ~is_soma(tree), tree.parents)).tolist():
        lines[node] = free[parents[node]]
        free[parents[node]] += sizes[node]
        free[node] = lines[node] + 1
    order = np.argsort(lines[:-1])
    new_parents = np.array(lines)[tree.parents[order]]
    return Tree(tree.points[order], new_parents, tree.radii[order], tree.types[order])


def _rooted_at_somata(tree: Tree) -> Tree:
    """Root each tree that has one soma at that soma."""
    soma, parts = is_soma(tree), root_of_each(tree)
    tops = np.flatnonzero(soma & ~(soma[tree.parents] & (tree.parents >= 0)))
    tops = tops[np.bincount(parts[tops])[parts[tops]] == 1]
    if (tree.parents[tops] < 0).all():
        return tree
    roots = np.arange(len(tree))
    roots[parts[tops]] = tops
    return rooted(tree, tree.edges, roots[tree.roots])
