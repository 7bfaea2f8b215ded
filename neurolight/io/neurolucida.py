"""Neurolucida's .asc files: nested lists of trees, outlines and markers, in micrometres."""

import logging
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from neurolight.arrays import Points
from neurolight.errors import LocatedError
from neurolight.io.calibration import MICROMETRE, Calibration
from neurolight.io.text import read_text
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree

log = logging.getLogger(__name__)

_TOKEN = re.compile(r'"[^"]*"|;.*|[()<>|\n"]|[^\s()<>|;,"]+')
_NUMBER = re.compile(r"[-+]?\.?\d")
_CLOSERS = {"(": ")", "<": ">"}
_TYPES = {"cellbody": SOMA, "axon": 2, "dendrite": 3, "apical": 4}
_SOMA_NAME = re.compile(r'"(cell ?body|soma)[\s\d]*"', re.IGNORECASE)
_REACH = 3.0
"""A neurite that starts further from a soma than this many of its radii is a loose piece."""

_Node = tuple[float, float, float, float, int, int]
"""z, y, x, radius, type, and the parent's index."""


class _Block(list["str | _Block"]):
    """What stands between two brackets."""

    def __init__(self, bracket: str, line: int) -> None:
        self.bracket, self.line = bracket, line

    @property
    def name(self) -> str:
        """Its first word, unless it starts with a block."""
        return self[0] if self and isinstance(self[0], str) else ""

    @property
    def is_point(self) -> bool:
        return self.bracket == "(" and bool(_NUMBER.match(self.name))

    @property
    def blocks(self) -> list["_Block"]:
        return [item for item in self if isinstance(item, _Block)]


def read(path: Path) -> Tree:
    """Read the trees. A cell body's outlines become one node, and the root of those near it."""
    nodes: list[_Node] = []
    outlines: list[Points] = []
    left_out: Counter[str] = Counter()
    for block in _parse(path).blocks:
        tags = (tag.name.lower() for tag in block.blocks if len(tag) == 1)
        kind = next((_TYPES[tag] for tag in tags if tag in _TYPES), UNDEFINED)
        points = [part for part in block.blocks if part.is_point]
        if kind == SOMA or _SOMA_NAME.fullmatch(block.name):
            outlines += [np.array([_point(path, point) for point in points])] if points else []
        elif kind != UNDEFINED or not block.name:
            _add_tree(path, block, kind, nodes, left_out)
        elif points:
            left_out["contour" if block.name.startswith('"') else "marker"] += 1
    if left_out:
        counts = ", ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in sorted(left_out.items()))
        level = logging.INFO if nodes else logging.WARNING
        log.log(level, "%s: only trees and cell bodies are read, which leaves out %s", path, counts)
    return _joined(_somata(outlines), np.reshape(nodes, (-1, 6)))


def read_calibration(path: Path) -> Calibration:
    return Calibration(MICROMETRE, basis="Neurolucida's format")


def _parse(path: Path) -> _Block:
    def fault(line: int, cause: str) -> LocatedError:
        return LocatedError(
            f"{path}, line {line}", f"{cause}; save it again from Neurolucida, as an ASCII file"
        )

    text, line = read_text(path, comment=";"), 1
    if not text.strip():
        raise LocatedError(path, "is empty, as after a failed export; export it again")
    opened = [_Block("", line)]
    for token in _TOKEN.findall(text):
        if token in _CLOSERS:
            opened[-1].append(block := _Block(token, line))
            opened.append(block)
        elif token in _CLOSERS.values():
            if _CLOSERS.get(opened.pop().bracket) != token:
                raise fault(line, f"{token!r} closes nothing")
        elif token != "\n" and not token.startswith(";"):
            if len(opened) == 1:
                raise fault(line, f"{token[:40]!r} stands outside brackets, unlike in a tracing")
            opened[-1].append(token)
        line += token.count("\n")
    if len(opened) > 1:
        raise fault(opened[1].line, "this bracket is never closed, as in a file that is cut short")
    return opened[0]


def _point(path: Path, block: _Block) -> tuple[float, float, float, float]:
    """(z, y, x, radius), from x, y, z, the diameter, and perhaps a section's name."""
    words = [word for word in block if isinstance(word, str)]
    try:
        x, y, z, *diameter = (
            float(word) for n, word in enumerate(words) if n < 3 or _NUMBER.match(word)
        )
        if len(diameter) <= 1 and math.isfinite(x + y + z + sum(diameter)):
            return z, y, x, max(sum(diameter), 0.0) / 2
    except ValueError:
        pass
    raise LocatedError(
        f"{path}, line {block.line}",
        f"{' '.join(words)[:80]!r} is not a point; give x, y, z and a diameter, "
        "with decimal points",
    )


def _add_tree(
    path: Path, tree: _Block, kind: int, nodes: list[_Node], left_out: Counter[str]
) -> None:
    """Branches stand in a block of their own, between bars. No recursion, as axons nest deeply."""
    waiting = [(iter(tree), -1, -1)]
    while waiting:
        items, fork, last = waiting.pop()
        for item in items:
            if isinstance(item, str):
                last = fork if item == "|" else last
            elif item.bracket == "<":
                left_out["spine"] += 1
            elif item.is_point:
                point = _point(path, item)
                # Some writers start each branch with the point that it leaves from.
                if last < 0 or last != fork or point[:3] != nodes[fork][:3]:
                    nodes.append((*point, kind, last))
                    last = len(nodes) - 1
            elif not item.name or "|" in item:
                waiting += [(items, fork, last), (iter(item), last, last)]
                break
            elif any(part.is_point for part in item.blocks) and item.name.lower() != "color":
                left_out["marker"] += 1


def _somata(outlines: list[Points]) -> Points:
    """(z, y, x, radius) of each cell. Outlines that overlap are sections of one."""
    if not outlines:
        return np.empty((0, 4))
    circles = np.array([_sphere(outline) for outline in outlines])
    reach = np.maximum.outer(circles[:, 3], circles[:, 3])
    in_plane = cdist(circles[:, 1:3], circles[:, 1:3]) <= reach
    count, cells = connected_components(
        in_plane & (cdist(circles[:, :1], circles[:, :1]) <= 2 * reach)
    )
    return np.array(
        [
            [*circles[cells == cell, :3].mean(axis=0), circles[cells == cell, 3].max()]
            for cell in range(count)
        ]
    )


def _sphere(outline: Points) -> list[float]:
    centre = outline[:, :3].mean(axis=0)
    radius = np.linalg.norm(outline[:, :3] - centre, axis=1).mean()
    return [*centre, radius or outline[0, 3]]


def _joined(somata: Points, nodes: Points) -> Tree:
    parents = np.where(nodes[:, 5] < 0, -1, nodes[:, 5] + len(somata))
    if len(somata):
        starts = np.flatnonzero(parents < 0)
        gaps = cdist(nodes[starts, :3], somata[:, :3]) - _REACH * somata[:, 3]
        parents[starts] = np.where(gaps.min(axis=1) <= 0, gaps.argmin(axis=1), -1)
    table = np.vstack([somata, nodes[:, :4]])
    return Tree.from_nodes(
        table[:, :3],
        np.concatenate([np.full(len(somata), -1), parents]),
        table[:, 3],
        np.concatenate([np.full(len(somata), SOMA), nodes[:, 4]]),
    )
