"""`neurolight trace`: trace a raw image, a mask or a probability map into an SWC file."""

from __future__ import annotations

import argparse
import logging
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.atomic import refuse_existing
from neurolight.cli.image_options import add_image_options, add_units_option, open_image_as_told
from neurolight.errors import InputError, naming
from neurolight.progress import silenced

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
        "--probability-channel",
        type=int,
        metavar="N",
        help="of a map with several channels, the neurites' (default: --channel)",
    )
    parser.add_argument(
        "--probability-axes", metavar="AXES", help="the map's axes, in place of its file's"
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

    if not args.probability and (args.probability_channel is not None or args.probability_axes):
        raise InputError("--probability-channel and --probability-axes need --probability")

    probability, took_channel = _probability(args) if args.probability else (None, False)
    if took_channel and not _has_channels(args.image, args.axes):
        args.channel = None
    with open_image_as_told(args.image, args) as opened:
        if args.units == "um":
            from neurolight.io.calibration import Grid

            with naming(args.image):
                Grid.required_of(opened)
        fused = None
        if probability is not None:
            from neurolight.data.grids import on_image_grid

            fused = on_image_grid(args.probability, probability, args.image, opened)
        # With a threshold it need not fit in memory, but is then read several times.
        streams = args.threshold is not None and opened.voxels.size > _SMALL_VOXELS
        _trace(opened if streams else opened.read(), fused, args)


def _trace(image: Image | LazyImage, probability: Volume | None, args: argparse.Namespace) -> None:
    from neurolight import figures
    from neurolight.data.polarity import looks_inverted
    from neurolight.filters import fuse
    from neurolight.filters.margins import fill_margins
    from neurolight.io import write_swc, write_swc_in_micrometres
    from neurolight.morphology import ArborTracer, PathTracer, ThinningTracer
    from neurolight.morphology.samples import is_ignored

    volume, margins = image.voxels, None
    if args.threshold is None:
        volume, margins = fill_margins(_merged_labels(volume[...], args.image))
    if probability is not None:
        with naming(args.probability):
            volume = fuse(volume[...], probability)
    tracer = {
        "arbors": ArborTracer(brightest_only=args.brightest_only),
        "paths": PathTracer(),
        "thinning": ThinningTracer(),
    }[args.tracer]
    with naming(args.image):
        tree = tracer.trace(volume, image.spacing, threshold=args.threshold)
    if margins is not None:
        log.info(
            "%s: %.0f%% of it is padding, which is not traced", args.image, 100 * margins.mean()
        )
        if looks_inverted(volume) and not looks_inverted(image.voxels):
            log.warning(
                "%s: inside its padding, seems to show dark neurites on a light ground; if so, "
                "%s --invert",
                *(args.image, "leave out" if args.invert else "pass"),
            )
        tree = tree.select(~is_ignored(tree.points, margins))
        tree = tree.select(tree.degrees > 0)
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


def _merged_labels(voxels: Volume, path: Path) -> Volume:
    """A mask of instances or classes as a binary one, as low ids would pass for faint neurites."""
    import numpy as np

    from neurolight.filters.labels import label_background

    if (ground := label_background(voxels)) is None:
        return voxels
    mask = voxels > ground
    values = [f"{value:.10g}" for value in np.unique(voxels[mask])]
    listed = ", ".join(values if len(values) <= 6 else [*values[:3], "...", values[-1]])
    log.info(
        "%s: is a mask with the values %s above a background of %g, and all of them count as "
        "neurite",
        *(path, listed, ground),
    )
    return mask.view(np.uint8)


def _has_channels(path: Path, axes: str | None) -> bool:
    from neurolight.io import open_image
    from neurolight.io.hyperstack import SeveralChannels

    try:
        with silenced("neurolight.io"), open_image(path, axes=axes):
            return False
    except InputError as error:
        return isinstance(error, SeveralChannels)


def _probability(args: argparse.Namespace) -> tuple[Image, bool]:
    """The map from 0 to 1, and whether --channel chose it."""
    import numpy as np

    from neurolight.filters.signal import mask_threshold
    from neurolight.io import read_image

    path, channel, axes = args.probability, args.probability_channel, args.probability_axes
    takes_channel = channel is None and args.channel is not None and _has_channels(path, axes)
    try:
        image = read_image(path, channel=args.channel if takes_channel else channel, axes=axes)
    except InputError as error:
        advice = re.sub(
            r"--(channel|axes)\b( \(in a manifest.*?\))?", r"--probability-\1", str(error)
        )
        raise InputError(advice) from error
    voxels = image.voxels
    if voxels.dtype.kind in "iu" and voxels.max() > 1 and voxels.min() >= 0:
        voxels = _merged_labels(voxels, path)
        if (level := mask_threshold(voxels)) is not None and voxels.min() < level:
            voxels = voxels > level
        else:
            # Other tools save a probability over an integer type's whole range.
            voxels = voxels / np.float32(255 if voxels.max() <= 255 else np.iinfo(voxels.dtype).max)
    if voxels.max() <= 1 and np.count_nonzero(voxels > 0.5) > voxels.size / 2:
        log.warning(
            "%s: is above 0.5 in most voxels, so it seems to be the background's probability; "
            "choose the neurites' with --probability-channel, or save 1 minus it",
            path,
        )
    return replace(image, voxels=voxels), takes_channel
