"""`neurolight measure`: one CSV row for each tracing."""

from __future__ import annotations

import argparse
import csv
import io
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.atomic import refuse_existing, write_csv
from neurolight.cli.image_options import add_image_options, open_image_as_told
from neurolight.errors import InputError, naming

if TYPE_CHECKING:
    from neurolight.arrays import Spacing
    from neurolight.morphology import Measurements

log = logging.getLogger(__name__)

_COLUMNS = ["file", "unit", "length", "branch_points", "tips", "roots"]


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
    scale.add_argument(
        "--units",
        choices=("voxel", "um"),
        help="of the tracings' coordinates (default: voxels, of the size in the file's header)",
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
    from neurolight.io import read_tracing, read_tracing_spacing
    from neurolight.io.formats import read_tracing_in_voxels
    from neurolight.morphology import measure_tree

    if args.out:
        refuse_existing(args.out, overwrite=args.overwrite)
    paths = dict.fromkeys(tracing for path in args.paths for tracing in _tracings(path))
    told = _spacing(args)
    rows = {}
    for path in paths:
        counts_voxels = args.units == "voxel" or (told and not args.units)
        tree = read_tracing_in_voxels(path) if counts_voxels else read_tracing(path)
        spacing = told if told or args.units else read_tracing_spacing(path)
        if spacing and len(spacing) == 2 and len(set(tree.points[:, 0])) > 1:
            log.warning("%s: is 3D but the spacing is 2D, so its projection is measured", path)
        with naming(path):
            rows[path] = measure_tree(tree, spacing, sholl_step=args.sholl_step)
    if args.units is None and any(row.unit == "voxel" for row in rows.values()):
        log.info("Measured in voxels; for micrometres pass --spacing, --image or --units um")
    table = _format_csv(rows, args.sholl_step)
    if args.out:
        write_csv(args.out, table, overwrite=args.overwrite)
        log.info("Wrote %s", args.out)
    else:
        print(table, end="")


def _tracings(path: Path) -> list[Path]:
    from neurolight.io import is_tracing

    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if not path.is_dir():
        return [path]
    found = [
        file
        for file in sorted(path.rglob("*"))
        if is_tracing(file)
        and not file.is_dir()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    if not found:
        raise InputError(f"{path}: holds no tracings; name a folder with SWC files in or below it")
    return found


def _spacing(args: argparse.Namespace) -> Spacing | None:
    if args.units == "um":
        return (1.0, 1.0, 1.0)
    if args.image is None:
        return args.spacing and tuple(args.spacing)
    with open_image_as_told(args.image, args) as image:
        spacing = image.spacing
    if spacing is None:
        raise InputError(f"{args.image}: does not say how large its voxels are; pass --spacing")
    return spacing


def _format_csv(rows: dict[Path, Measurements], step: float) -> str:
    spheres = max(len(row.sholl) for row in rows.values())
    text = io.StringIO()
    print(*_COLUMNS, *(f"sholl_{step * (n + 1):.10g}" for n in range(spheres)), sep=",", file=text)
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for path, row in rows.items():
        figures = [float(f"{row.length:.7g}"), row.branch_points, row.tips, row.roots, *row.sholl]
        writer.writerow([_as_text(path), row.unit, *figures, *[0] * (spheres - len(row.sholl))])
    return text.getvalue()


def _as_text(path: Path) -> str:
    """A name that no spreadsheet takes for a formula, and that still leads to the file."""
    name = os.fsencode(path).decode(errors="replace")
    return f"./{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
