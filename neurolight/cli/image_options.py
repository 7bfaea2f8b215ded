"""The options that say how to read an image, for every command that takes one."""

import logging
import math
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from stat import S_ISREG

from neurolight.data.polarity import looks_inverted
from neurolight.errors import InputError
from neurolight.io import LazyImage, open_image
from neurolight.io.formats import companions
from neurolight.io.geometry import spacing_warning
from neurolight.io.images.containers import split_member
from neurolight.io.images.hyperstack import SeveralChannels
from neurolight.io.images.image import channels_text, parse_channels
from neurolight.io.images.reading import _inverted
from neurolight.io.tracings.coordinates import Grid

log = logging.getLogger(__name__)


def add_image_options(parser: ArgumentParser, *, spacing: bool = True) -> None:
    """Without `spacing`, only those that choose one volume of a file."""
    group = parser.add_argument_group("reading the image")
    several = "; a network may take a list, as 0,1, of which the first is traced" * spacing
    group.add_argument(
        "--channel",
        type=_channels if spacing else int,
        metavar="N",
        help=f"one of several channels, from 0{several}",
    )
    group.add_argument("--axes", help="the image's axes, such as ZYX, in place of the file's")
    if spacing:
        group.add_argument(
            "--spacing",
            type=float,
            nargs="+",
            metavar="UM",
            help="a voxel's size in micrometres, as Z Y X or Y X (default: the file's)",
        )
        group.add_argument(
            "--invert",
            action=BooleanOptionalAction,
            help="whether the neurites are dark on a light ground; without either, trace, "
            "enhance and predict find that out",
        )


@contextmanager
def open_image_as_told(
    path: Path, args: Namespace, *, usual_channels: Sequence[int] | None = None
) -> Iterator[LazyImage]:
    """Open the image, inverted only if the options say so.

    Args:
        usual_channels: Those to read if the file holds several, and the options name none.
    """
    spacing = getattr(args, "spacing", None) or ()
    invert = bool(getattr(args, "invert", False))
    opened = partial(open_image, path, axes=args.axes, spacing=spacing, invert=invert)
    with ExitStack() as files:
        try:
            image = files.enter_context(opened(channel=args.channel))
        except SeveralChannels:
            if not usual_channels:
                raise
            log.info(
                "%s: reading --channel %s, as in training.", path, channels_text(usual_channels)
            )
            image = files.enter_context(opened(channel=usual_channels))
        axes = image.voxels.ndim
        if spacing and len(spacing) != axes:
            raise InputError(
                f"{path}: --spacing {' '.join(f'{size:g}' for size in spacing)} does not fit; "
                f"give {axes} positive numbers for a {axes}D image"
            )
        if hasattr(args, "spacing") and (warning := spacing_warning(image.known_sizes)):
            log.warning("%s: %s", path, warning)
        yield image


def brightened(
    image: LazyImage, path: Path, args: Namespace, *, unless: Callable[[], bool] = lambda: False
) -> LazyImage:
    """The image, or its inverse if its neurites are dark and the options leave that open."""
    if args.invert is not None or not looks_inverted(image.voxels) or unless():
        return image
    log.info(
        "%s: shows dark neurites on a light ground, so it is inverted; --no-invert overrules that",
        path,
    )
    first, *others = map(_inverted, image.channels)
    return replace(image, voxels=first, other_channels=tuple(others))


def voxels_as_told(args: Namespace) -> tuple[Grid | None, tuple[int, ...] | None]:
    """For tracings: the voxels that --image or --spacing give, and the image's shape."""
    if args.image:
        with open_image_as_told(args.image, args) as image:
            return Grid.of(image), image.voxels.shape
    if args.spacing is None:
        return None, None
    if len(args.spacing) not in (2, 3) or not all(0 < size < math.inf for size in args.spacing):
        raise InputError(
            f"--spacing {' '.join(f'{size:g}' for size in args.spacing)} is no spacing; "
            "give positive numbers, as Z Y X or Y X"
        )
    return Grid(tuple(args.spacing)), None


def identify(path: Path, args: Namespace) -> list[object]:
    """What must be the same for work on an image to be resumed. Hashing it would take too long."""
    stored = split_member(path)[0]
    files = [*([stored] if stored.is_file() else sorted(stored.rglob("[!.]*"))), *companions(path)]
    stamps = [
        (status.st_size, status.st_mtime_ns)
        for status in map(Path.stat, files)
        if S_ISREG(status.st_mode)
    ]
    inverted = ["inverted"] * bool(getattr(args, "invert", False))
    return [str(path.resolve()), stamps, args.channel, args.axes, *inverted]


def _channels(text: str) -> int | tuple[int, ...]:
    with suppress(ValueError):
        return int(text)
    if (channels := parse_channels(text)) is None:
        raise ArgumentTypeError(f"{text!r} is no channel; give a number, or different ones as 0,1")
    return channels
