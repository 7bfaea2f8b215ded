"""Neurolucida's .asc files: nested lists of trees, outlines and markers, in micrometres."""

import logging
import re
from collections import Counter
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from neurolight.arrays import Points
from neurolight.errors import LocatedError
from neurolight.io.images.limits import check_count
from neurolight.io.tracings.coordinates import MICROMETRE, Coordinates
from neurolight.io.tracings.limits import FARTHEST, MOST_PARTS, neighbours, read_tracing_text
from neurolight.morphology.graph import label_pieces
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree

log = logging.getLogger(__name__)

_TOKEN = re.compile(r'"[^"]*"|;.*|[()<>|\n"]|[^\s()<>|;,"]+')
_MOST_BRACKETS, _MOST_TOKENS = 1_000_000, 8_000_000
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

    __slots__ = ("bracket", "line")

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
            check_count(path, len(outlines), MOST_PARTS, "outlines of cell bodies")
        elif kind != UNDEFINED or not block.name:
            _add_tree(path, block, kind, nodes, left_out)
        elif points:
            left_out["contour" if block.name.startswith('"') else "marker"] += 1
    if left_out:
        counts = ", ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in sorted(left_out.items()))
        level = logging.INFO if nodes else logging.WARNING
        log.log(level, "%s: only trees and cell bodies are read, which leaves out %s", path, counts)
    return _joined(path, _somata(path, outlines), np.reshape(nodes, (-1, 6)))


def read_coordinates(path: Path) -> Coordinates:
    return Coordinates(MICROMETRE, basis="Neurolucida's format")


def _parse(path: Path) -> _Block:
    def fault(line: int, cause: str) -> LocatedError:
        return LocatedError(
            f"{path}, line {line}", f"{cause}; save it again from Neurolucida, as an ASCII file"
        )

    text, line = read_tracing_text(path), 1
    if not text.strip():
        raise LocatedError(path, "is empty, as after a failed export; export it again")
    check_count(path, text.count("(") + text.count("<"), _MOST_BRACKETS, "opening brackets")
    opened, tokens = [_Block("", line)], map(itemgetter(0), _TOKEN.finditer(text))
    for token in islice(tokens, _MOST_TOKENS):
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
    check_count(path, _MOST_TOKENS + any(tokens), _MOST_TOKENS, "words and brackets")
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
        if len(diameter) <= 1 and abs(x) + abs(y) + abs(z) + abs(sum(diameter)) < FARTHEST:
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


def _somata(path: Path, outlines: list[Points]) -> Points:
    """(z, y, x, radius) of each cell. Outlines that overlap are sections of one."""
    if not outlines:
        return np.empty((0, 4))
    circles = np.array([_sphere(outline) for outline in outlines])
    centres, radii = circles[:, :3], circles[:, 3]
    # Within the wider one's radius in the plane, and twice that along z: under 2.24 radii in all.
    one, other = near = neighbours(path, centres, 2.24 * radii, centres)
    apart = centres[one] - centres[other]
    overlap = (np.hypot(*apart.T[1:]) <= radii[one]) & (abs(apart[:, 0]) <= 2 * radii[one])
    cells = label_pieces(len(circles), near.T[overlap])
    somata = np.zeros((cells.max() + 1, 4))
    np.add.at(somata[:, :3], cells, centres)
    somata[:, :3] /= np.bincount(cells)[:, None]
    np.maximum.at(somata[:, 3], cells, radii)
    return somata


def _sphere(outline: Points) -> list[float]:
    centre = outline[:, :3].mean(axis=0)
    radius = np.linalg.norm(outline[:, :3] - centre, axis=1).mean()
    return [*centre, radius or outline[0, 3]]


def _joined(path: Path, somata: Points, nodes: Points) -> Tree:
    parents = np.where(nodes[:, 5] < 0, -1, nodes[:, 5] + len(somata))
    if len(somata):
        starts = np.flatnonzero(parents < 0)
        reach = _REACH * somata[:, 3]
        soma, start = neighbours(path, somata[:, :3], reach + 1e-9, nodes[starts, :3])
        gaps = np.linalg.norm(nodes[starts[start], :3] - somata[soma, :3], axis=1)
        order = np.argsort(gaps - reach[soma], kind="stable")
        joined, nearest = np.unique(start[order], return_index=True)
        parents[starts[joined]] = soma[order[nearest]]
    table = np.vstack([somata, nodes[:, :4]])
    return Tree.from_nodes(
        table[:, :3],
        np.concatenate([np.full(len(somata), -1), parents]),
        table[:, 3],
        np.concatenate([np.full(len(somata), SOMA), nodes[:, 4]]),
    )
