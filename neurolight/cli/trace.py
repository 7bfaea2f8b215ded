"""`neurolight trace`: trace a raw image, a mask or a probability map into an SWC file."""

from __future__ import annotations

import argparse
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.atomic import refuse_existing
from neurolight.cli.image_options import add_image_options, add_units_option, open_image_as_told
from neurolight.errors import InputError, naming

if TYPE_CHECKING:
    from neurolight.arrays import Volume
    from neurolight.io import Image, LazyImage

log = logging.getLogger(__name__)

_SMALL_VOXELS = 1 << 27


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="bright on dark, 2D or 3D")
    parser.add_argument("--out", type=Path, required=True, metavar="SWC", help="the tracing")
    add_units_option(parser)
    parser.add_argument(
        "--tracer",
        choices=["arbors", "paths", "thinning"],
        default="arbors",
        help="arbors keeps crossing neurites apart, paths joins whatever touches, and thinning is "
        "the plain baseline (default: %(default)s)",
    )
    parser.add_argument(
        "--brightest-only", action="store_true", help="keep only the brightest neuron's tree"
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="VALUE",
        help="foreground is what lies above it (default: found from the image)",
    )
    parser.add_argument(
        "--probability", type=Path, metavar="FILE", help="a network's map, to fuse with the image"
    )
    parser.add_argument(
        "--figure",
        type=Path,
        metavar="PNG",
        help="draw the tracing over the projection (also .pdf or .svg)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    add_image_options(parser)


def run(args: argparse.Namespace) -> None:

    if args.out.suffix.lower() != ".swc":
        raise InputError(f"{args.out}: a tracing is written as SWC; end its name in .swc")
    refuse_existing(args.out, overwrite=args.overwrite)
    if args.figure:
        from neurolight.figures.canvas import check_figure_suffix

        check_figure_suffix(args.figure)
        refuse_existing(args.figure, overwrite=args.overwrite)
    if args.threshold is not None and not math.isfinite(args.threshold):
        raise InputError(f"--threshold is {args.threshold}; give a finite number")
    if args.brightest_only and args.tracer != "arbors":
        raise InputError(f"--tracer {args.tracer} has no --brightest-only; use --tracer arbors")

    with open_image_as_told(args.image, args) as opened:
        if args.units == "um":
            from neurolight.io.calibration import Grid

            with naming(args.image):
                Grid.required_of(opened)
        # With a threshold it need not fit in memory, but is then read several times.
        streams = args.threshold is not None and opened.voxels.size > _SMALL_VOXELS
        _trace(opened if streams else opened.read(), args)


def _trace(image: Image | LazyImage, args: argparse.Namespace) -> None:
    from neurolight import figures
    from neurolight.io import write_swc, write_swc_in_micrometres
    from neurolight.morphology import ArborTracer, PathTracer, ThinningTracer

    volume = _fused(image.voxels[...], args.probability) if args.probability else image.voxels
    tracer = {
        "arbors": ArborTracer(brightest_only=args.brightest_only),
        "paths": PathTracer(),
        "thinning": ThinningTracer(),
    }[args.tracer]
    with naming(args.image):
        tree = tracer.trace(volume, image.spacing, threshold=args.threshold)
    if not len(tree):
        log.warning(
            "%s: no neurite was found; it runs from %g to %g, so try a --threshold in between",
            args.image,
            volume.min(),
            volume.max(),
        )

    if args.units == "um":
        write_swc_in_micrometres(args.out, tree, image, overwrite=args.overwrite)
    else:
        write_swc(args.out, tree, spacing=image.spacing, overwrite=args.overwrite)
    count = len(tree.roots)
    trees = "1 tree" if count == 1 else f"{count} trees"
    log.info("Wrote %s: %s, %.0f voxels long", args.out, trees, tree.length)
    if args.figure:
        figures.draw_trees(
            args.figure, {args.out.name: tree}, image.voxels[...], overwrite=args.overwrite
        )
        log.info("Wrote %s", args.figure)


def _fused(image: Volume, path: Path) -> Volume:
    import numpy as np

    from neurolight.filters import fuse
    from neurolight.io import read_image

    probability = read_image(path).voxels
    # Other tools save a probability over an unsigned type's whole range.
    if probability.dtype.kind == "u" and probability.max() > 1:
        full = 255 if probability.max() <= 255 else np.iinfo(probability.dtype).max
        probability = probability / np.float32(full)
    with naming(path):
        return fuse(image, probability)
