"""`neurolight measure`: one CSV row for each tracing, or for each neuron."""

import argparse
import csv
import io
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from neurolight.arrays import Spacing
from neurolight.atomic import refuse_existing, write_csv
from neurolight.cli.image_options import add_image_options, open_image_as_told, voxels_as_told
from neurolight.data.labels.alignment import place_tracing
from neurolight.errors import InputError, name_some, naming
from neurolight.io import LazyImage, read_tracing
from neurolight.io.formats import FOREIGN_TRACINGS, is_tracing, read_coordinates, suffix_of
from neurolight.io.tracings import snt
from neurolight.io.tracings.coordinates import NO_Z_STEP, Coordinates, Grid, is_outside
from neurolight.morphology import Tree, measure_neurons, measure_tree
from neurolight.morphology.neurons import leave_image

log = logging.getLogger(__name__)

_OF_FILE = ["unit", "length", "branch_points", "tips", "roots"]
_OF_NEURON = [
    *("neuron", "unit", "length", "branch_points", "tips", "branch_order"),
    *("soma_x", "soma_y", "soma_z", "soma_radius", "leaves_image"),
]

Row: TypeAlias = tuple[dict[str, object], tuple[int, ...]]
"""The cells by their columns, and the Sholl profile."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a tracing, or a folder above tracings"
    )
    parser.add_argument("--out", type=Path, metavar="CSV", help="write here in place of stdout")
    parser.add_argument(
        "--by",
        choices=("file", "neuron"),
        default="file",
        help="what a row is; a neuron is one tree of a file (default: %(default)s)",
    )
    parser.add_argument(
        "--one-cell",
        action="store_true",
        help="a file's trees are pieces of one neuron, so its Sholl profile counts them all",
    )
    parser.add_argument(
        "--spacing",
        nargs="+",
        type=float,
        metavar="UM",
        help="a voxel's size in micrometres, as Z Y X, or as Y X to measure the projection",
    )
    parser.add_argument("--image", type=Path, help="the traced image, for its spacing and extent")
    parser.add_argument(
        "--units",
        choices=("voxel", "um"),
        help="of the tracings' coordinates (default: what each file says, or else voxels)",
    )
    add_image_options(parser, spacing=False)
    add_sholl_option(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace the CSV if it exists")


def add_sholl_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--sholl-step",
        type=float,
        default=10.0,
        metavar="STEP",
        help="the distance between Sholl spheres, in the table's unit (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> None:
    by_neuron = args.by == "neuron"
    if args.units == "um" and (args.spacing or args.image) and not (by_neuron and args.image):
        raise InputError("--spacing and --image are not allowed with --units um; leave them out")
    if by_neuron and args.one_cell:
        raise InputError("--one-cell gives a row for each file; leave out --by neuron")
    if args.out:
        refuse_existing(args.out, overwrite=args.overwrite)
    paths = dict.fromkeys(tracing for path in args.paths for tracing in _tracings(path))
    voxels, shape = voxels_as_told(args)
    if args.image and voxels is None and not by_neuron:
        raise InputError(
            f"{args.image}: does not say how large its voxels are along every axis; pass --spacing"
        )
    measurer = Measurer(
        by_neuron=by_neuron,
        sholl_step=args.sholl_step,
        one_cell=args.one_cell,
        units=args.units,
        spacing=voxels.sizes if voxels else None,
        projects=bool(args.spacing),
        shape=shape,
        open_image=partial(open_image_as_told, args.image, args) if args.image else None,
    )
    rows = measurer.rows(paths)
    for folder in filter(Path.is_dir, args.paths):
        _name_left_out(folder)
    units = {row["unit"] for row, _ in rows}
    if args.units is None and "voxel" in units:
        some = " where no size is known" * ("um" in units)
        log.info(
            "Measured in voxels%s; for micrometres pass --spacing, --image or --units um", some
        )
    several = [str(row["file"]) for row, _ in rows if row.get("roots", 1) not in (0, 1)]
    if several and not args.one_cell:
        log.warning(
            "%s: of several trees, the Sholl profile counts only the longest with a soma, or else "
            "the longest; --by neuron measures each, and --one-cell counts them all as one",
            name_some(several),
        )
    table = measurer.format(rows)
    if args.out:
        write_csv(args.out, table, overwrite=args.overwrite)
        log.info("Wrote %s", args.out)
    else:
        print(table, end="")


@dataclass(frozen=True, kw_only=True)
class Measurer:
    """From tracings to the table.

    Attributes:
        units: Of the coordinates, in place of what the files say.
        spacing: Of the traced image, if the user gives it. So are `shape` and `open_image`.
        projects: Whether a 2D spacing asks for the projection of a 3D tree.
    """

    by_neuron: bool
    sholl_step: float
    one_cell: bool = False
    units: str | None = None
    spacing: Spacing | None = None
    projects: bool = False
    shape: tuple[int, ...] | None = None
    open_image: Callable[[], AbstractContextManager[LazyImage]] | None = None

    def rows(self, paths: Iterable[Path]) -> list[Row]:
        return [row for path in paths for row in self._rows_of(path)]

    def format(self, rows: list[Row]) -> str:
        """As CSV. A cell whose value is not known is empty."""
        spheres = max((len(sholl) for _, sholl in rows), default=0)
        is_timed = any(row["frame"] is not None for row, _ in rows)
        columns = ["file", *["frame"] * is_timed, *(_OF_NEURON if self.by_neuron else _OF_FILE)]
        radii = (f"sholl_{self.sholl_step * (n + 1):.10g}" for n in range(spheres))
        print(*columns, *radii, sep=",", file=(text := io.StringIO()))
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for row, sholl in rows:
            cells = (row[name] for name in columns)
            rounded = [float(f"{cell:.7g}") if isinstance(cell, float) else cell for cell in cells]
            writer.writerow([*rounded, *sholl, *[0] * (spheres - len(sholl))])
        return text.getvalue()

    def _rows_of(self, path: Path) -> Iterator[Row]:
        header = read_coordinates(path)
        stated = _step(path, header, self.units, self.spacing)
        for frame, stored in _time_points(path, header):
            names, tree = {"file": _as_text(path), "frame": frame}, stored
            with naming(path):
                if header.is_binding and header.grid and (self.spacing or self.units == "voxel"):
                    tree = header.grid.to_voxels(tree)
                spacing = self._for_depth(path, header, stated) if tree.has_depth else stated
                if not self.by_neuron:
                    whole = measure_tree(
                        tree, spacing, sholl_step=self.sholl_step, one_cell=self.one_cell
                    )
                    yield names | vars(whole), whole.sholl
                    continue
                tree = replace(tree, points=tree.points + header.offset)
                neurons = measure_neurons(tree, spacing, sholl_step=self.sholl_step)
                leaving = self._leaving(path, header, stored)
            if not neurons:
                log.warning("%s: has no nodes, and so no row", path)
            for index, neuron in enumerate(neurons):
                z, y, x = neuron.soma or (None, None, None)
                soma = {"soma_x": x, "soma_y": y, "soma_z": z}
                own = {
                    "neuron": index + (header.neuron or 1),
                    "leaves_image": leaving[index] if leaving else None,
                }
                yield names | vars(neuron) | soma | own, neuron.sholl

    def _leaving(self, path: Path, header: Coordinates, tree: Tree) -> list[bool] | None:
        """Which neurons reach the image's edge, if the tree can be put on its voxels."""
        if (shape := self.shape or header.shape) is None:
            return None
        stated = header.with_units(self.units)
        grid, voxels = stated.grid_on(None), stated.traced_image
        spacing = self.spacing or (voxels.sizes if voxels else None)
        if self.open_image and self.spacing:
            grid = place_tracing(
                path, self.open_image, self.spacing, units=self.units, flip_y=False
            ).grid
        elif stated.is_physical and not (grid or header.shape):
            log.warning("%s: holds lengths, so its image's extent needs a --spacing too", path)
            return None
        tree = grid.to_voxels(tree) if grid else tree
        if self.shape and is_outside(tree, shape):
            raise InputError(f"lies mostly outside the --image, of shape {shape}; check its units")
        return leave_image(tree, shape, spacing)

    def _for_depth(
        self, path: Path, header: Coordinates, spacing: Spacing | None
    ) -> Spacing | None:
        """The spacing for a 3D tree. Only `--spacing Y X` asks for its projection."""
        if spacing is None or len(spacing) == 3:
            return spacing
        if self.projects:
            log.info("%s: is 3D but the spacing is 2D, so its projection is measured", path)
            return spacing
        if header.is_physical and not (self.units or header.is_binding):
            return header.unit
        if self.open_image:
            raise InputError(f"{NO_Z_STEP}, or Y X for its projection")
        return None


def _time_points(path: Path, header: Coordinates) -> Iterable[tuple[int | None, Tree]]:
    if header.is_time_lapse:
        return snt.read_time_points(path).items()
    return [(None, read_tracing(path))]


def _step(
    path: Path, header: Coordinates, units: str | None, told: Spacing | None
) -> Spacing | None:
    """The micrometres in one step of the coordinates, if micrometres are to be measured."""
    spacing = header.unit
    if units == "um":
        spacing = (1.0, 1.0, 1.0)
    elif units or (told and (header.is_binding or not header.is_physical)):
        spacing = told
    elif told:
        recorded = header.traced_image
        if not (recorded and np.allclose(recorded.sizes[-2:], told[-2:], rtol=0.02)):
            log.warning(
                "%s: holds lengths by %s, so the spacing is not applied; "
                "if it holds voxels, add --units voxel",
                *(path, header.basis),
            )
        spacing = spacing and spacing[-len(told) :]
    elif header.is_presumed:
        log.info("%s: its unit is presumed from %s; --units sets another", path, header.basis)
    elif header.basis and not (header.unit or header.in_voxels or header.grid == Grid()):
        log.warning(
            "%s: is measured as if in voxels, though %s hints at a length; for micrometres, "
            "pass --units um",
            *(path, header.basis),
        )
    if (
        header.unit
        and not header.is_presumed
        and (
            (units == "um" and header.unit != spacing)
            or (units == "voxel" and header.is_physical and not header.is_binding)
        )
    ):
        log.warning(
            "%s: --units %s is applied, though %s says otherwise", path, units, header.basis
        )
    return spacing


def _tracings(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if not path.is_dir():
        return [path]
    found = [file for file in _contents(path) if is_tracing(file) and not file.is_dir()]
    if not found:
        _name_left_out(path)
        raise InputError(f"{path}: holds no tracings; name a folder with SWC files in or below it")
    return found


def _contents(folder: Path) -> list[Path]:
    """The files in and below it that are not hidden, and links to folders."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if (path.is_symlink() or not path.is_dir())
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]


def _name_left_out(folder: Path) -> None:
    reasons: dict[str, list[Path]] = {}
    for path in _contents(folder):
        if path.is_dir():
            reasons.setdefault("is a link to a folder; name it to measure it", []).append(path)
        elif not is_tracing(path):
            reason = FOREIGN_TRACINGS.get(suffix_of(path, FOREIGN_TRACINGS) or "", "")
            reasons.setdefault(reason, []).append(path)
    if others := reasons.pop("", None):
        log.info("Left out, as they are not named as tracings: %s", _listed(others, folder))
    for reason, paths in reasons.items():
        each = "each" if paths[1:] else "it"
        log.warning("Left out %s, as %s %s", _listed(paths, folder), each, reason)


def _listed(files: list[Path], folder: Path) -> str:
    return name_some((_as_text(file.relative_to(folder)) for file in files), most=10)


def _as_text(path: Path) -> str:
    """A name that no spreadsheet takes for a formula, and that still leads to the file."""
    name = os.fsencode(path).decode(errors="replace")
    return f"./{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
