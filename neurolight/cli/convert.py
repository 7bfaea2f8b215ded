"""`neurolight convert`: between image formats, or from any tracing format to SWC."""

import argparse
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

from neurolight import io
from neurolight.atomic import refuse_existing, refuse_overlap
from neurolight.cli.image_options import add_image_options, open_image_as_told, voxels_as_told
from neurolight.data.labels.alignment import place_tracing
from neurolight.errors import InputError
from neurolight.io.formats import TRACINGS, check_image_suffix, is_foreign_tracing, read_coordinates
from neurolight.io.tracings import swc
from neurolight.io.tracings.coordinates import MICROMETRE, Coordinates, Grid

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="IN", help="an image or a tracing")
    parser.add_argument("target", type=Path, metavar="OUT", help="its name chooses the format")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    group = parser.add_argument_group("converting a tracing")
    units = ("voxel", "um")
    group.add_argument("--units", choices=units, help="of OUT (default: those of IN)")
    group.add_argument(
        "--from-units", choices=units, help="of IN (default: what the file says, or else voxels)"
    )
    group.add_argument(
        "--image", type=Path, help="the traced image, for its spacing and origin; or give --spacing"
    )
    group.add_argument(
        "--split", action="store_true", help="make OUT a folder, with a file for each neuron"
    )
    add_image_options(parser)


def run(args: argparse.Namespace) -> None:
    source, target = args.source, args.target
    if args.split:
        target = swc.folder_for(target)
    refuse_overlap(target, source)
    (swc.refuse_existing_folder if args.split else refuse_existing)(
        target, overwrite=args.overwrite
    )
    if io.is_tracing(source) or is_foreign_tracing(source):
        _convert_tracing(source, target, args)
    else:
        if args.units or args.from_units or args.image or args.split:
            raise InputError(
                f"{source}: is no tracing; leave out --units, --from-units, --image and --split"
            )
        if io.is_tracing(target):
            raise InputError(
                f"{source}: is not named as a tracing ({', '.join(TRACINGS)}); "
                "for the tree in an image, run 'neurolight trace'"
            )
        check_image_suffix(target)
        with open_image_as_told(source, args) as image:
            if image.other_channels:
                raise InputError(f"{target}: can hold one channel; give one number to --channel")
            io.write_image(target, image, overwrite=args.overwrite)
    log.info("Wrote %s", target)


def _convert_tracing(source: Path, target: Path, args: argparse.Namespace) -> None:
    tree, stated = io.read_tracing(source), read_coordinates(source)
    header = stated.with_units(args.from_units)
    if target.suffix.lower() != ".swc" and not args.split:
        raise InputError(f"{target}: a tracing is written as SWC; end its name in .swc")
    if not args.image and (args.channel is not None or args.axes or args.invert):
        raise InputError(f"{source}: is a tracing, and --invert, --channel and --axes read images")
    if not args.units and (args.image or args.spacing):
        raise InputError(f"{source}: is a tracing; with --spacing or --image, give --units too")
    given, shape = voxels_as_told(args)
    voxels = given or header.traced_image
    if args.units == "um" and header.is_physical:
        tree, header = header.in_micrometres(tree)
        header = replace(header, grid=header.grid or (given and Grid(given.sizes)))
    elif args.units:
        if args.image and given:
            opened = partial(open_image_as_told, args.image, args)
            placed = place_tracing(source, opened, given.sizes, units=args.from_units, flip_y=False)
            grid = placed.grid
        else:
            grid = header.grid_on(given)
        tree = tree if grid is None else grid.to_voxels(tree)
        if voxels is None and (args.units == "um" or (header.is_physical and not header.grid)):
            raise InputError(
                f"{source}: the size of its image's voxels is not known; pass --spacing or --image"
                + ", or --from-units um if it is in micrometres already" * (args.units == "um")
            )
        if args.from_units is None and not (header.unit or header.in_voxels or header.grid):
            log.info("%s: states no unit, so it is read in voxels; see --from-units", source)
        if args.units == "um" and voxels:
            tree, header = voxels.from_voxels(tree), Coordinates(MICROMETRE, grid=voxels)
        else:
            header = Coordinates(voxels.sizes if voxels else None, in_voxels=True)
    header = replace(header, shape=shape or stated.shape, neuron=stated.neuron)
    (swc.write_each if args.split else swc.write)(target, tree, header, overwrite=args.overwrite)
