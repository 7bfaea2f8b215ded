"""The options that say how to read an image, for every command that takes one."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.errors import InputError

if TYPE_CHECKING:
    from neurolight.io import Image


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
    from neurolight.io import Image, read_image

    image = read_image(path, channel=args.channel, axes=args.axes)
    if (spacing := getattr(args, "spacing", None)) is None:
        return image
    if len(spacing) != image.voxels.ndim or not all(0 < size < float("inf") for size in spacing):
        raise InputError(
            f"{path}: --spacing {' '.join(f'{size:g}' for size in spacing)} does not fit; "
            f"give {image.voxels.ndim} positive numbers for a {image.voxels.ndim}D image"
        )
    return Image(image.voxels, tuple(spacing))
