"""`neurolight enhance`: bring out an image's neurites with the adaptive Hessian filter."""

import argparse
import logging
import math
from pathlib import Path

from neurolight.atomic import refuse_existing, refuse_overlap, remove
from neurolight.cli.image_options import add_image_options, brightened, identify, open_image_as_told
from neurolight.errors import InputError
from neurolight.filters import HessianFilter
from neurolight.filters.tiled import TiledFilter
from neurolight.io.formats import STREAMED, check_image_suffix, module_for, suffix_of
from neurolight.io.images.limits import check_fits
from neurolight.io.images.writing import write_result
from neurolight.runs.jobs import short_of_memory
from neurolight.volumes.blocks import shape_of
from neurolight.volumes.streaming import Output

log = logging.getLogger(__name__)

_TILE_BYTES = 30
"""What the filter needs for each voxel of a tile."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="2D or 3D")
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

    streams = all(suffix_of(path, STREAMED) for path in paths)
    with open_image_as_told(args.image, args) as opened, short_of_memory(args.image):
        tiled = TiledFilter(hessian, opened.voxels.shape, opened.spacing)
        each = _TILE_BYTES * math.prod(shape_of(tiled.tiles[0].region)) / opened.voxels.size
        each += 0 if streams else opened.voxels.dtype.itemsize + (10 if args.mask else 4)
        remedy = "crop it" if streams else "crop it, or stream into .h5 or .zarr"
        check_fits(args.image, tiled.shape, each, remedy=remedy)
        image = brightened(opened, args.image, args)
        if streams:
            outputs = [
                Output(p, module_for(p, STREAMED), p == args.mask, image.placement) for p in paths
            ]
            source = [*identify(args.image, args), *["inverted"] * (image is not opened)]
            found = tiled.stream(
                image.voxels, outputs, image.known_sizes, source=source, overwrite=args.overwrite
            )
            for path in () if found else paths:
                remove(path)
        else:
            results = tiled.in_memory(image.voxels[...], with_mask=bool(args.mask))
            if found := bool(results[-1].any()):
                for path, result in zip(paths, results, strict=True):
                    write_result(path, result, image, overwrite=args.overwrite)
    if not found:
        raise InputError(
            f"{args.image}: no neurite stands out of the noise, so nothing is written; "
            "try a larger --scale, or --invert if the neurites are dark"
        )
    for path in paths:
        log.info("Wrote %s", path)
