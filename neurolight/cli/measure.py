"""`neurolight measure`: one CSV row for each tracing."""

import argparse
import csv
import io
import logging
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from neurolight.arrays import Spacing
from neurolight.atomic import refuse_existing, write_csv
from neurolight.cli.image_options import add_image_options, voxels_as_told
from neurolight.errors import InputError, name_some, naming
from neurolight.io import read_tracing
from neurolight.io.formats import FOREIGN_TRACINGS, is_tracing, read_coordinates, suffix_of
from neurolight.io.tracings import snt
from neurolight.io.tracings.coordinates import NO_Z_STEP, Coordinates, Grid
from neurolight.morphology import Measurements, Tree, measure_tree

log = logging.getLogger(__name__)

_COLUMNS = ["unit", "length", "branch_points", "tips", "roots"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a tracing, or a folder above tracings"
    )
    parser.add_argument("--out", type=Path, metavar="CSV", help="write here in place of stdout")
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument(
        "--spacing",
        nargs="+",
        type=float,
        metavar="UM",
        help="a voxel's size in micrometres, as Z Y X, or as Y X to measure the projection",
    )
    scale.add_argument("--image", type=Path, help="take the spacing from this image")
    parser.add_argument(
        "--units",
        choices=("voxel", "um"),
        help="of the tracings' coordinates (default: what each file says, or else voxels)",
    )
    add_image_options(parser, spacing=False)
    parser.add_argument(
        "--sholl-step",
        type=float,
        default=10.0,
        metavar="STEP",
        help="the distance between Sholl spheres, in the result's unit (default: %(default)g)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the CSV if it exists")


def run(args: argparse.Namespace) -> None:
    if args.units == "um" and (args.spacing or args.image):
        raise InputError("--spacing and --image are not allowed with --units um; leave them out")
    if args.out:
        refuse_existing(args.out, overwrite=args.overwrite)
    paths = dict.fromkeys(tracing for path in args.paths for tracing in _tracings(path))
    voxels, _ = voxels_as_told(args)
    if args.image and voxels is None:
        raise InputError(
            f"{args.image}: does not say how large its voxels are along every axis; pass --spacing"
        )
    told = voxels.sizes if voxels else None
    rows = {}
    for path in paths:
        header = read_coordinates(path)
        stated = _step(path, header, args.units, told)
        for frame, tree in _time_points(path, header):
            with naming(path):
                if header.is_binding and header.grid and (told or args.units == "voxel"):
                    tree = header.grid.to_voxels(tree)
                spacing = _for_depth(path, header, stated, args) if tree.has_depth else stated
                rows[path, frame] = measure_tree(tree, spacing, sholl_step=args.sholl_step)
    for folder in filter(Path.is_dir, args.paths):
        _name_left_out(folder)
    if args.units is None and any(row.unit == "voxel" for row in rows.values()):
        some = " where no size is known" * any(row.unit == "um" for row in rows.values())
        log.info(
            "Measured in voxels%s; for micrometres pass --spacing, --image or --units um", some
        )
    table = _format_csv(rows, args.sholl_step)
    if args.out:
        write_csv(args.out, table, overwrite=args.overwrite)
        log.info("Wrote %s", args.out)
    else:
        print(table, end="")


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


def _for_depth(
    path: Path, header: Coordinates, spacing: Spacing | None, args: argparse.Namespace
) -> Spacing | None:
    """The spacing for a 3D tree. Only `--spacing Y X` asks for its projection."""
    if spacing is None or len(spacing) == 3:
        return spacing
    if args.spacing:
        log.info("%s: is 3D but the spacing is 2D, so its projection is measured", path)
        return spacing
    if header.is_physical and not (args.units or header.is_binding):
        return header.unit
    if args.image:
        raise InputError(f"{NO_Z_STEP}, or Y X for its projection")
    return None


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


def _format_csv(rows: dict[tuple[Path, int | None], Measurements], step: float) -> str:
    spheres = max(len(row.sholl) for row in rows.values())
    text = io.StringIO()
    is_timed = any(frame is not None for _, frame in rows)
    radii = (f"sholl_{step * (n + 1):.10g}" for n in range(spheres))
    print("file", *["frame"] * is_timed, *_COLUMNS, *radii, sep=",", file=text)
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for (path, frame), row in rows.items():
        names = [_as_text(path), *[frame] * is_timed, row.unit]
        figures = [float(f"{row.length:.7g}"), row.branch_points, row.tips, row.roots, *row.sholl]
        writer.writerow([*names, *figures, *[0] * (spheres - len(row.sholl))])
    return text.getvalue()


def _as_text(path: Path) -> str:
    """A name that no spreadsheet takes for a formula, and that still leads to the file."""
    name = os.fsencode(path).decode(errors="replace")
    return f"./{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
