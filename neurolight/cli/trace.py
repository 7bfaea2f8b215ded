"""`neurolight trace`: trace a raw image, a mask or a probability map into an SWC file."""

import argparse
import logging
import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from neurolight.arrays import Mask, Volume
from neurolight.cli.image_options import add_image_options, brightened, open_image_as_told
from neurolight.cli.neuron_options import add_neuron_options, plan, write_table
from neurolight.data.labels.grids import on_image_grid
from neurolight.errors import InputError, naming
from neurolight.filters import fuse
from neurolight.filters.overlays import find_overlays
from neurolight.filters.padding import padding_to_fill
from neurolight.filters.patches import Patches
from neurolight.filters.stacks import label_background, mask_threshold
from neurolight.io import Image, LazyImage, open_image, read_image
from neurolight.io.images.hyperstack import SeveralChannels
from neurolight.io.images.limits import check_fits
from neurolight.morphology import ArborTracer, PathTracer, ThinningTracer
from neurolight.morphology.tracer import seeded
from neurolight.progress import silenced
from neurolight.runs.jobs import Job, do_each
from neurolight.runs.neurons import FIGURE_BYTES, NeuronWriter
from neurolight.volumes.blocks import AnyVolume, LazyVolume

log = logging.getLogger(__name__)

_SMALL_VOXELS = 1 << 27

_RAW_BYTES = {"arbors": 16, "paths": 6, "thinning": 6}
"""What finding a raw image's foreground needs for each voxel, beside the image and a copy of it."""

_PADDING_BYTES = 20
"""What filling a raw image's padding needs for each pixel of one plane."""

_FIXED_BYTES = 150e6
"""What loading the compiled code and sampling the image take."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "image",
        type=Path,
        metavar="IMAGE",
        help="one image in 2D or 3D, or a folder of images if --out names a folder",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="SWC",
        help="the tracing, or a folder for trees, pictures and a table",
    )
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
        "--width",
        type=float,
        metavar="PIXELS",
        help="of the thinner neurites, at half their brightness (default: measured)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="VALUE",
        help="foreground is what lies above it, or below it in an image that is found to be "
        "dark (default: found from the image)",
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
    add_neuron_options(parser)
    add_image_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.threshold is not None and not math.isfinite(args.threshold):
        raise InputError(f"--threshold is {args.threshold}; give a finite number")
    if args.width is not None and not 0 < args.width < math.inf:
        raise InputError(f"--width is {args.width}; give a positive number of pixels")
    for name in ("seeds", "brightest_only", "width") if args.tracer != "arbors" else ():
        if getattr(args, name):
            option = name.replace("_", "-")
            raise InputError(f"--tracer {args.tracer} has no --{option}; use --tracer arbors")
    if args.brightest_only and args.seeds:
        raise InputError("--seeds gives each seed a tree; leave out --brightest-only")
    if not args.probability and (args.probability_channel is not None or args.probability_axes):
        raise InputError("--probability-channel and --probability-axes need --probability")

    jobs, neurons = plan(args, None, args.out)
    if args.probability and jobs[0].image != args.image:
        raise InputError(f"{args.probability}: is one image's map; name that image, not a folder")
    for job in jobs:
        neurons.refuse_existing(job)
    work = partial(_write, neurons=neurons, args=args)
    do_each(jobs, work, finish=partial(write_table, neurons.written, args))


def _write(job: Job, neurons: NeuronWriter, args: argparse.Namespace) -> None:
    probability, took_channel = _probability(args) if args.probability else (None, False)
    if took_channel and not _has_channels(job.image, args.axes):
        args.channel = None
    with open_image_as_told(job.image, args) as opened:
        fused = None
        if probability is not None:
            fused = on_image_grid(args.probability, probability, job.image, opened)
        # With a threshold it need not fit in memory, but is then read several times.
        streams = args.threshold is not None and opened.voxels.size > _SMALL_VOXELS
        streams = streams and probability is None
        _check_fits(job, opened.voxels, args, streams=streams)
        threshold = args.threshold

        def brighten(image: LazyImage) -> LazyImage:
            nonlocal threshold
            image, threshold = _bright(image, job.image, args)
            return image

        field = neurons.prepare(job, opened, brighten, streams=streams)
        volume = field.image.voxels if streams else field.image.voxels[...]
        volume = _to_trace(job, volume, fused, field.excluded, args)
        tracer = {
            "arbors": ArborTracer(brightest_only=args.brightest_only),
            "paths": PathTracer(),
            "thinning": ThinningTracer(),
        }[args.tracer]

        def remedy() -> str:
            values = opened.voxels if probability is None else volume
            ends = f"it runs from {values.min():g} to {values.max():g}"
            advice = f"{ends}, so try a --threshold in between"
            return advice + ", or give --invert or --no-invert" * (args.invert is None)

        trace = partial(
            seeded(tracer.trace, field.seeds), volume, opened.spacing, threshold=threshold
        )
        neurons.write(job, field, partial(trace, width=args.width) if args.width else trace, remedy)


def _check_fits(job: Job, voxels: LazyVolume, args: argparse.Namespace, *, streams: bool) -> None:
    """Raise if what is needed for the whole box does not fit. The tracer counts the foreground."""
    depth = voxels.size / math.prod(voxels.shape[-2:])
    each = min(_FIXED_BYTES / voxels.size, 20) + (FIGURE_BYTES if job.figure else 2) / depth
    each += 0 if streams else 2 * voxels.dtype.itemsize + 8 * bool(args.probability)
    each += (1 + voxels.dtype.itemsize) * bool(job.exclude and not streams)
    remedy = "crop it"
    if args.threshold is None:
        remedy += ", or give a --threshold, with which it is read in blocks"
        check_fits(job.image, voxels.shape, each, remedy=remedy)
        if args.probability or _seems_raw(voxels):
            each += _RAW_BYTES[args.tracer] + _PADDING_BYTES / depth
    elif job.figure:
        remedy += ", or draw no figure"
    check_fits(job.image, voxels.shape, each, remedy=remedy)


def _seems_raw(voxels: LazyVolume) -> bool:
    """Whether it is no mask, going by up to 16 planes."""
    sample = Patches.of(voxels, side=128, most=256).squares
    return len(np.unique(sample)) > 2 and label_background(sample) is None


def _bright(
    image: LazyImage, path: Path, args: argparse.Namespace
) -> tuple[LazyImage, float | None]:
    """The image with bright neurites, and the threshold in its values."""
    if args.threshold is None:
        return brightened(image, path, args), None

    def is_for_bright() -> bool:
        """It is for the fused image, or the ground lies under it."""
        return bool(
            args.probability or np.median(Patches.of(image.voxels).voxels) <= args.threshold
        )

    if (bright := brightened(image, path, args, unless=is_for_bright)) is image:
        return image, args.threshold
    corner = (0,) * image.voxels.ndim
    mirrored = float(image.voxels[corner]) + float(bright.voxels[corner]) - args.threshold
    log.info("%s: foreground is what does not lie above %g", path, args.threshold)
    return bright, math.nextafter(mirrored, -math.inf)


def _to_trace(
    job: Job,
    volume: AnyVolume,
    probability: Volume | None,
    excluded: Mask | None,
    args: argparse.Namespace,
) -> AnyVolume:
    """The image with any instances merged, and fused with any map."""
    if args.threshold is None:
        volume = _merged_labels(volume[...], job.image)
        if (padding := _padding(volume, job.image)) is not None and probability is not None:
            probability = probability * ~padding  # so that the tracer still finds it constant
    if probability is None:
        return volume
    if excluded is not None and probability.shape == excluded.shape:
        probability = probability * ~excluded
    with naming(args.probability):
        return fuse(volume[...], probability)


def _padding(voxels: Volume, path: Path) -> Mask | None:
    """What every tracer will leave out, of which the user is told."""
    stack = voxels.reshape(-1, *voxels.shape[-2:])
    if mask_threshold(stack) is not None or (padding := padding_to_fill(stack)) is None:
        return None
    what = "a scale bar, text or padding" if find_overlays(stack) else "padding"
    log.info("%s: %.1f%% of it is %s, which is not traced", path, 100 * padding.mean(), what)
    return padding.reshape(voxels.shape)


def _merged_labels(voxels: Volume, path: Path) -> Volume:
    """A mask of instances or classes as a binary one, as low ids would pass for faint neurites."""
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
    try:
        with silenced("neurolight.io"), open_image(path, axes=axes):
            return False
    except InputError as error:
        return isinstance(error, SeveralChannels)


def _probability(args: argparse.Namespace) -> tuple[Image, bool]:
    """The map from 0 to 1, and whether --channel chose it."""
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
        raise InputError(
            f"{path}: is above 0.5 in most voxels, so it is the background's probability; "
            "choose the neurites' with --probability-channel, or save 1 minus it"
        )
    return replace(image, voxels=voxels), takes_channel
