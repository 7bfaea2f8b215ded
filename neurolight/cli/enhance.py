"""`neurolight enhance`: bring out an image's neurites with the adaptive Hessian filter."""

import argparse
import logging
from pathlib import Path

from neurolight.atomic import refuse_existing
from neurolight.cli.image_options import add_image_options, read_image_as_told
from neurolight.errors import InputError

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="bright on dark, 2D or 3D")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the response, from 0 to 1, as .tif, .h5 or .zarr",
    )
    parser.add_argument(
        "--mask", type=Path, metavar="FILE", help="also write the neurites, as 0 and 255"
    )
    parser.add_argument(
        "--scale",
        type=float,
        metavar="SIGMA",
        help="one scale, in voxels along x (default: adapted to the noise and to each neurite)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    add_image_options(parser)


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from neurolight.filters import HessianFilter
    from neurolight.io import Image, check_image_suffix, write_image

    taken = {args.image.resolve(): "the image"}
    for option, path in {"--out": args.out, "--mask": args.mask}.items():
        if path:
            check_image_suffix(path)
            if (holder := taken.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path}: is both {holder} and {option}; give each its own name")
            refuse_existing(path, overwrite=args.overwrite)
    hessian = HessianFilter(scale=args.scale)

    image = read_image_as_told(args.image, args)
    response = hessian.enhance(image.voxels, image.spacing)
    write_image(args.out, Image(response, image.spacing), overwrite=args.overwrite)
    logger.info("Wrote %s", args.out)
    found = response.any()
    if args.mask:
        mask = hessian.segment(image.voxels, image.spacing)
        write_image(args.mask, Image(mask * np.uint8(255), image.spacing), overwrite=args.overwrite)
        logger.info("Wrote %s: %d voxels", args.mask, np.count_nonzero(mask))
        found = mask.any()
    if not found:
        logger.warning(
            "%s: no neurite stands out of the noise; check that it is bright on dark, "
            "or try a larger --scale",
            args.image,
        )
