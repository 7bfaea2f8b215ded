"""The options that say how to read an image, for every command that takes one."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISREG
from typing import TYPE_CHECKING

from neurolight.errors import InputError

if TYPE_CHECKING:
    from neurolight.io import Image, LazyImage


def add_image_options(parser: ArgumentParser, *, spacing: bool = True) -> None:
    group = parser.add_argument_group("reading the image")
    group.add_argument("--channel", type=int, metavar="N", help="one of several channels, from 0")
    group.add_argument("--axes", help="the image's axes, such as ZYX, in place of the file's")
    if spacing:
        group.add_argument(
            "--spacing",
            type=float,
            nargs="+",
            metavar="UM",
            help="a voxel's size in micrometres, as Z Y X or Y X (default: the file's)",
        )


def read_image_as_told(path: Path, args: Namespace) -> Image:
    with open_image_as_told(path, args) as image:
        return image.read()


@contextmanager
def open_image_as_told(path: Path, args: Namespace) -> Iterator[LazyImage]:
    from neurolight.io import open_image

    spacing = getattr(args, "spacing", None) or ()
    with open_image(path, channel=args.channel, axes=args.axes, spacing=spacing) as image:
        axes = image.voxels.ndim
        if spacing and len(spacing) != axes:
            raise InputError(
                f"{path}: --spacing {' '.join(f'{size:g}' for size in spacing)} does not fit; "
                f"give {axes} positive numbers for a {axes}D image"
            )
        yield image


def identify(path: Path, args: Namespace) -> list[object]:
    """What must be the same for work on an image to be resumed. Hashing it would take too long."""
    from neurolight.io.formats import companions

    files = [path, *companions(path)] if path.is_file() else sorted(path.rglob("[!.]*"))
    stamps = [
        (status.st_size, status.st_mtime_ns)
        for status in map(Path.stat, files)
        if S_ISREG(status.st_mode)
    ]
    return [str(path.resolve()), stamps, args.channel, args.axes]
