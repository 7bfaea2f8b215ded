"""SWC and Vaa3D's extension of it: read as tools write it, written as the INCF specifies it.

Files are (x, y, z) and trees (z, y, x).
"""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neurolight.arrays import Spacing
from neurolight.atomic import write_text
from neurolight.errors import LocatedError
from neurolight.io.text import read_text
from neurolight.morphology.tree import Tree

log = logging.getLogger(__name__)

_COLUMNS = "id type x y z radius parent"
_SPACING = "# in voxels, whose size in micrometres, x first, is:"
_SPACING_LINE = re.compile(f"^{re.escape(_SPACING)}(.*)", re.MULTILINE)
_NO_VALUE = ("na", "nan", "none", "null", "")
_HEADER = re.compile(r"\S+ \S+ x y z r", re.IGNORECASE)
_COMMA_SEPARATED = re.compile(r"\s*+[^\s;,]*+\s*,")
_COMMA_OUTSIDE_QUOTES = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


class _Node(NamedTuple):
    line: int
    id: int
    type: int
    x: float
    y: float
    z: float
    radius: float
    parent: int


def read(path: Path) -> Tree:
    """Read the first seven columns. Nodes keep their order, unless a child precedes its parent."""
    text = read_text(path)
    if not text.strip():
        raise LocatedError(
            path,
            "is empty, as after a failed export; export it again, or give it a line "
            "that starts with # if it is meant to have no nodes",
        )
    nodes = list(_nodes(path, text))
    if not nodes:
        return Tree.empty()
    parents = _parent_indices(path, nodes)
    order = _parents_first(path, nodes, parents)
    new_index = np.full(len(nodes) + 1, -1)
    new_index[order] = np.arange(len(nodes))
    table = np.array([(n.z, n.y, n.x, n.radius, n.type) for n in nodes])[order]
    return Tree.from_nodes(table[:, :3], new_index[parents][order], table[:, 3], table[:, 4])


def read_spacing(path: Path) -> Spacing | None:
    """The spacing in the header that `write_swc` makes, as (z, y, x) or (y, x)."""
    if (line := _SPACING_LINE.search(read_text(path).replace("\xa0", " "))) is None:
        return None
    try:
        spacing = tuple(map(float, line[1].split()))[::-1]
    except ValueError:
        spacing = ()
    if len(spacing) not in (2, 3) or not all(0 < size < math.inf for size in spacing):
        raise LocatedError(path, f"{line[0].strip()!r} is no spacing; give 2 or 3 positive numbers")
    return spacing


def write_swc(
    path: Path | str, tree: Tree, *, spacing: Spacing | None = None, overwrite: bool = False
) -> None:
    """Write ids from 1, parents first, with single spaces. The units are the tree's own.

    Args:
        spacing: For a tree in voxels, their size, which goes into the header.
    """
    header = f"# {_COLUMNS}\n"
    if spacing is not None:
        header = f"{_SPACING} {' '.join(f'{size:.9g}' for size in spacing[::-1])}\n{header}"
    parents = np.where(tree.parents < 0, -1, tree.parents + 1)
    # Adding zero turns -0.0 into 0.0.
    lengths = np.column_stack([tree.points[:, ::-1], tree.radii]).round(6) + 0.0
    rows = zip(tree.types.tolist(), lengths.tolist(), parents.tolist(), strict=True)
    lines = [
        f"{number} {kind} {x:.15g} {y:.15g} {z:.15g} {radius:.15g} {parent}\n"
        for number, (kind, (x, y, z, radius), parent) in enumerate(rows, 1)
    ]
    write_text(Path(path), header + "".join(lines), overwrite=overwrite)


def _nodes(path: Path, text: str) -> Iterator[_Node]:
    started = False
    for number, line in enumerate(text.split("\n"), 1):
        fields = _fields(line)
        if not any(fields):
            continue
        if started or not _HEADER.match(" ".join(fields)):
            try:
                yield _node(number, fields)
            except (ValueError, OverflowError):
                raise LocatedError(
                    f"{path}, line {number}",
                    f"{line.strip()[:80]!r} is not a node; "
                    f"a line holds seven numbers ({_COLUMNS}), or starts with #",
                ) from None
        started = True


def _fields(line: str) -> list[str]:
    """Split at whatever follows the id. Between blanks or semicolons, a comma is decimal."""
    line = line.partition("#")[0].replace("\u2212", "-")
    if _COMMA_SEPARATED.match(line):
        fields = _COMMA_OUTSIDE_QUOTES.split(line) if '"' in line else line.split(",")
        return [field.strip(' \t"') for field in fields]
    line = line.replace('"', "")
    if "." not in line:
        line = line.replace(",", ".")
    return [field.strip() for field in line.split(";")] if ";" in line else line.split()


def _node(line: int, fields: list[str]) -> _Node:
    name, kind, x, y, z, radius, parent = fields[:7]
    point = float(x), float(y), float(z)
    size = 0.0 if radius.lower() in _NO_VALUE else max(float(radius), 0.0)
    node = _Node(line, _whole(name), _whole(kind), *point, size, _whole(parent))
    if not math.isfinite(sum(point) + size) or abs(node.type) >= 2**31:
        raise ValueError(fields)
    return node


def _whole(field: str) -> int:
    """Read `3`, also as the `3.0` or `3.000e+00` of a table of floats."""
    try:
        return int(field)
    except ValueError:
        if not float(field).is_integer():
            raise
        return int(float(field))


def _parent_indices(path: Path, nodes: list[_Node]) -> list[int]:
    index_of: dict[int, int] = {}
    for index, node in enumerate(nodes):
        if (first := index_of.setdefault(node.id, index)) != index:
            raise LocatedError(
                f"{path}, line {node.line}",
                f"the id {node.id} is already used on line "
                f"{nodes[first].line}; give each node its own",
            )
    # Tools mark a root by -1, by its own id, or by 0 where the ids start at 1.
    if orphans := [node for node in nodes if node.parent > 0 and node.parent not in index_of]:
        first_orphan = orphans[0]
        log.warning(
            "%s, line %d: the parent %d of node %d is not in the file, as in a tracing cut from a "
            "larger one. Each such node starts a tree of its own, %d in all.",
            *(path, first_orphan.line, first_orphan.parent, first_orphan.id, len(orphans)),
        )
    return [-1 if node.parent == node.id else index_of.get(node.parent, -1) for node in nodes]


def _parents_first(path: Path, nodes: list[_Node], parents: list[int]) -> list[int]:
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
                f"{path}, line {nodes[index].line}",
                f"node {nodes[index].id} is its own ancestor; "
                "break the cycle by giving one of its nodes the parent -1",
            )
        order.extend(reversed(climb))
    return order
