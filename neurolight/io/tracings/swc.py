"""SWC and Vaa3D's extension of it: read as tools write it, written as the INCF specifies it.

Files are (x, y, z) and trees (z, y, x).
"""

import csv
import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurolight.atomic import refuse_existing, write_text, writing
from neurolight.errors import LocatedError
from neurolight.io.images.image import Image, LazyImage
from neurolight.io.images.limits import check_count
from neurolight.io.tracings import swc_header
from neurolight.io.tracings.coordinates import MICROMETRE, Coordinates, Grid
from neurolight.io.tracings.limits import FARTHEST, read_tracing_text
from neurolight.morphology.graph import is_soma
from neurolight.morphology.neurons import rooted_at_somata, split_neurons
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
    shape: Sequence[int] | None = None,
    keep_order: bool = False,
    overwrite: bool = False,
) -> None:
    """Write ids from 1, depth first, with single spaces. The units are the tree's own.

    Args:
        spacing: For a tree in voxels, their size, which goes into the header. An axis whose size
            is not known has None, as in an image's `known_sizes`.
        shape: That of the traced image, by which `measure` tells which neurons leave it.
        keep_order: Leave the nodes and roots as they are, which NEURON may misread. This is for
            the labels of a dataset, whose hash depends on their order.
    """
    header = replace(_of_voxels(spacing), shape=None if shape is None else tuple(shape))
    write(Path(path), tree, header, keep_order=keep_order, overwrite=overwrite)


def write_swc_in_micrometres(
    path: Path | str, tree: Tree, image: Image | LazyImage, *, overwrite: bool = False
) -> None:
    """Write a tree that is in an image's voxels, at its place in that image's world.

    The header records the voxels, so that the tree can be put back on them.
    """
    write(Path(path), *on_image(tree, image, "um"), overwrite=overwrite)


def on_image(tree: Tree, image: Image | LazyImage, units: str) -> tuple[Tree, Coordinates]:
    """A tree in an image's voxels as it is written in "voxel" or "um", and its header."""
    if units == "voxel":
        return tree, replace(_of_voxels(image.known_sizes), shape=image.voxels.shape)
    grid = Grid.required_of(image)
    return grid.from_voxels(tree), Coordinates(MICROMETRE, grid=grid, shape=image.voxels.shape)


def write(
    path: Path, tree: Tree, coordinates: Coordinates, *, keep_order: bool = False, overwrite: bool
) -> None:
    text = _text(tree if keep_order else in_section_order(tree), coordinates)
    write_text(path, text, overwrite=overwrite)


def write_each(
    folder: Path, tree: Tree, coordinates: Coordinates, *, overwrite: bool
) -> list[Path]:
    """Write a folder with a file for each neuron, as cells/cells-001.swc, and list the files."""
    refuse_existing_folder(folder, overwrite=overwrite)
    neurons, files = split_neurons(tree), []
    digits = max(len(str(len(neurons))), 3)
    with writing(folder, overwrite=overwrite) as draft:
        draft.mkdir()
        for number, neuron in enumerate(neurons, coordinates.neuron or 1):
            files.append(folder / f"{folder.name}-{number:0{digits}}.swc")
            text = _text(in_section_order(neuron), replace(coordinates, neuron=number))
            (draft / files[-1].name).write_bytes(text.encode())
    return files


def folder_for(path: Path) -> Path:
    """The folder of neurons that takes the place of one SWC file."""
    return path.with_suffix("") if path.suffix.lower() == ".swc" else path


def refuse_existing_folder(folder: Path, *, overwrite: bool) -> None:
    """`write_each` replaces a whole folder, so that folder must hold nothing else."""
    if folder.name in ("", "..") or folder.is_file():
        raise LocatedError(folder, "cannot become a folder of neurons; choose another name")
    own = re.compile(rf"{re.escape(folder.name)}-\d+\.swc|\.DS_Store")
    for entry in sorted(folder.iterdir()) if folder.is_dir() else ():
        if not own.fullmatch(entry.name):
            raise LocatedError(
                folder,
                f"holds {entry.name}, which is none of its neurons and would be deleted; "
                "move that away, or choose another name",
            )
    refuse_existing(folder, overwrite=overwrite)


def _of_voxels(sizes: Sequence[float | None] | None) -> Coordinates:
    return Coordinates() if sizes is None or not any(sizes) else Coordinates.of_voxels(sizes)


def _text(tree: Tree, coordinates: Coordinates) -> str:
    header = "".join(swc_header.lines(coordinates)) + f"# {_COLUMNS}\n"
    parents = np.where(tree.parents < 0, -1, tree.parents + 1)
    # Adding zero turns -0.0 into 0.0.
    lengths = np.column_stack([tree.points[:, ::-1], tree.radii]).round(6) + 0.0
    rows = zip(tree.types.tolist(), lengths.tolist(), parents.tolist(), strict=True)
    lines = [
        f"{number} {kind} {x:.15g} {y:.15g} {z:.15g} {radius:.15g} {parent}\n"
        for number, (kind, (x, y, z, radius), parent) in enumerate(rows, 1)
    ]
    return header + "".join(lines)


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
    tree = rooted_at_somata(tree)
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
