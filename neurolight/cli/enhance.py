"""`neurolight enhance`: bring out an image's neurites with the adaptive Hessian filter."""

import argparse
import logging
from pathlib import Path

from neurolight.atomic import refuse_existing, refuse_overlap
from neurolight.cli.image_options import add_image_options, identify, open_image_as_told
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="bright on dark, 2D or 3D")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the response, from 0 to 1, as .tif, or streamed as .h5 or .zarr",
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
    from neurolight.filters import HessianFilter
    from neurolight.filters.tiled import TiledFilter
    from neurolight.io.formats import STREAMED, check_image_suffix, module_for, suffix_of
    from neurolight.io.limits import check_fits
    from neurolight.io.writing import write_result
    from neurolight.volumes.streaming import Output

    taken = {args.image.resolve(): "the image"}
    for option, path in {"--out": args.out, "--mask": args.mask}.items():
        if path:
            check_image_suffix(path)
            if (holder := taken.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path}: is both {holder} and {option}; give each its own name")
            refuse_overlap(path, args.image)
            refuse_existing(path, overwrite=args.overwrite)
    hessian = HessianFilter(scale=args.scale)
    paths = [path for path in (args.out, args.mask) if path]

    with open_image_as_told(args.image, args) as image:
        voxels = image.voxels
        tiled = TiledFilter(hessian, voxels.shape, image.spacing)
        if all(suffix_of(path, STREAMED) for path in paths):
            outputs = [
                Output(p, module_for(p, STREAMED), p == args.mask, image.placement) for p in paths
            ]
            source = identify(args.image, args)
            found = tiled.stream(voxels, outputs, source=source, overwrite=args.overwrite)
        else:
            check_fits(args.image, voxels.shape, voxels.dtype.itemsize + 4)
            results = tiled.in_memory(voxels[...], with_mask=bool(args.mask))
            for path, result in zip(paths, results, strict=True):
                write_result(path, result, image, overwrite=args.overwrite)
            found = bool(results[-1].any())
    for path in paths:
        log.info("Wrote %s", path)
    if not found:
        log.warning(
            "%s: no neurite stands out of the noise; check that it is bright on dark, "
            "or try a larger --scale",
            args.image,
        )
