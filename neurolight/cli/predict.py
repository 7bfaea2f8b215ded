"""`neurolight predict`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.atomic import refuse_existing
from neurolight.cli.image_options import add_image_options, read_image_as_told
from neurolight.cli.overrides import accept_overrides, read_overrides
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a finished run folder")
    parser.add_argument("image", type=Path, metavar="IMAGE")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the probability, as .tif, .h5 or .zarr"
    )
    parser.add_argument("--swc", type=Path, metavar="FILE", help="the traced tree, in voxels")
    add_image_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    accept_overrides(parser, manifest=False)


def run(args: Namespace) -> None:
    from neurolight import io

    overrides = read_overrides(args)
    if args.out is None and args.swc is None:
        raise InputError("there is nothing to write; give --out, --swc or both")
    if args.out:
        io.check_image_suffix(args.out)
    for path in filter(None, (args.out, args.swc)):
        refuse_existing(path, overwrite=args.overwrite)
    image = read_image_as_told(args.image, args)

    from neurolight.runs import load_run

    trained = load_run(args.run, overrides)
    probability = trained.predict(image)
    if args.out:
        io.write_image(args.out, io.Image(probability, image.spacing), overwrite=args.overwrite)
        log.info("Wrote %s. Foreground is above %g.", args.out, trained.model.threshold)
    if args.swc:
        tree = trained.trace(image, probability)
        io.write_swc(args.swc, tree, spacing=image.spacing, overwrite=args.overwrite)
        log.info("Wrote %s: %d nodes in %d trees.", args.swc, len(tree), len(tree.roots))
