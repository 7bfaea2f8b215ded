"""The options that `trace` and `predict` share, and the table that both write."""

import logging
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from neurolight.atomic import refuse_existing, write_csv
from neurolight.cli.measure import Measurer, add_sholl_option
from neurolight.errors import InputError
from neurolight.runs.jobs import Job, is_folder, plan_jobs
from neurolight.runs.neurons import NeuronWriter

log = logging.getLogger(__name__)

_PICTURES, _TABLE = "pictures", "neurons.csv"
_NEED_TRACING = ("seeds", "min_length", "split", "figure", "table")


def add_neuron_options(parser: ArgumentParser) -> None:
    units = ("voxel", "um")
    group = parser.add_argument_group("choosing the neurons")
    group.add_argument(
        "--seeds",
        type=Path,
        metavar="FILE",
        help="a point for each soma, as CSV from Fiji or napari, .marker or .swc; or a folder of "
        "such files, named after the images",
    )
    group.add_argument(
        "--seed-units", choices=units, help="of the seeds (default: found from the file and image)"
    )
    group.add_argument(
        "--exclude",
        type=Path,
        metavar="MASK",
        help="nothing is traced where it is not 0; or a folder of masks, named after the images",
    )
    group.add_argument(
        "--min-length",
        type=float,
        default=0.0,
        metavar="LENGTH",
        help="drop shorter trees, in the unit of --units",
    )
    group = parser.add_argument_group("writing the neurons")
    group.add_argument(
        "--units",
        choices=units,
        default="voxel",
        help="of the tracing; um places it by the image's spacing and origin (default: voxel)",
    )
    group.add_argument(
        "--split", action="store_true", help="for NAME.swc, write NAME/ with a file for each neuron"
    )
    figure = group.add_mutually_exclusive_group()
    figure.add_argument(
        "--figure",
        type=Path,
        metavar="PNG",
        help="draw the numbered trees over the image; also .pdf, .svg or a folder "
        f"(default for a folder of tracings: {_PICTURES}/ in it)",
    )
    figure.add_argument("--no-figure", action="store_true", help="draw no pictures")
    group.add_argument(
        "--table",
        type=Path,
        metavar="CSV",
        help=f"a row for each neuron (default for a folder of tracings: {_TABLE} in it)",
    )
    add_sholl_option(group)
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")


def plan(
    args: Namespace, probability: Path | None, swc: Path | None
) -> tuple[list[Job], NeuronWriter]:
    """Check the options. `args.table` becomes the table to write, if there is one."""
    for name in _NEED_TRACING if swc is None else ():
        if getattr(args, name):
            raise InputError(f"--{name.replace('_', '-')} is for the traced trees; give --swc too")
    if not 0 <= args.min_length < math.inf:
        raise InputError(f"--min-length is {args.min_length}; give 0 or more")
    if not 0 < args.sholl_step < math.inf:
        raise InputError(f"--sholl-step is {args.sholl_step}; give a positive number")
    if args.seed_units and not args.seeds:
        raise InputError("--seed-units needs --seeds")
    if args.table and args.table.suffix.lower() != ".csv":
        raise InputError(f"{args.table}: the table is a CSV file; end its name in .csv")

    figure = args.figure
    if swc and is_folder(swc, args.image):
        figure = figure or (None if args.no_figure else swc / _PICTURES)
        args.table = args.table or swc / _TABLE
    jobs = plan_jobs(args.image, probability, swc, figure, seeds=args.seeds, exclude=args.exclude)
    if args.table:
        if args.table.resolve() in {job.seeds.resolve() for job in jobs if job.seeds}:
            raise InputError(f"{args.table}: holds the seeds; choose another --table")
        refuse_existing(args.table, overwrite=args.overwrite)
    writer = NeuronWriter(args.units, args.min_length, args.seed_units, args.split, args.overwrite)
    return jobs, writer


def write_table(tracings: Sequence[Path], args: Namespace) -> None:
    """What `measure --by neuron` gives for these files."""
    if args.table and tracings:
        measurer = Measurer(by_neuron=True, sholl_step=args.sholl_step)
        write_csv(args.table, measurer.format(measurer.rows(tracings)), overwrite=args.overwrite)
        log.info("Wrote %s", args.table)
