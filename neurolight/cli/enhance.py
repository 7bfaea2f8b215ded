"""`neurolight enhance`: bring out an image's neurites with the adaptive Hessian filter."""

from __future__ import annotations

import argparse
import logging
from collections import deque
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.atomic import refuse_existing, refuse_overlap
from neurolight.cli.image_options import add_image_options, identify, open_image_as_told
from neurolight.errors import InputError

if TYPE_CHECKING:
    from neurolight.arrays import Mask, Volume
    from neurolight.filters.tiled import TiledFilter
    from neurolight.io import LazyImage
    from neurolight.volumes.tiles import Tile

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
    from neurolight.io.formats import STREAMED, check_image_suffix, suffix_of

    taken = {args.image.resolve(): "the image"}
    for option, path in {"--out": args.out, "--mask": args.mask}.items():
        if path:
            check_image_suffix(path)
            if (holder := taken.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path}: is both {holder} and {option}; give each its own name")
            refuse_overlap(path, args.image)
            refuse_existing(path, overwrite=args.overwrite)
    hessian = HessianFilter(scale=args.scale)
    outputs = {path: path == args.mask for path in (args.out, args.mask) if path}

    with open_image_as_told(args.image, args) as image:
        tiled = TiledFilter(hessian, image.voxels.shape, image.spacing)
        streams = all(suffix_of(path, STREAMED) for path in outputs)
        found = (_stream if streams else _in_memory)(tiled, image, outputs, args)
    for path in outputs:
        log.info("Wrote %s", path)
    if not found:
        log.warning(
            "%s: no neurite stands out of the noise; check that it is bright on dark, "
            "or try a larger --scale",
            args.image,
        )


def _in_memory(
    tiled: TiledFilter, image: LazyImage, outputs: dict[Path, bool], args: argparse.Namespace
) -> bool:
    from neurolight.io import Image, write_image
    from neurolight.io.limits import check_fits
    from neurolight.volumes.tiles import blend

    check_fits(args.image, image.voxels.shape, image.voxels.dtype.itemsize + 4)
    voxels = image.voxels[...]
    levels = tiled.survey(voxels)
    masks: deque[Mask] = deque()
    result: Volume

    def response_of(tile: Tile) -> Volume:
        response, mask = tiled.of_tile(voxels, tile, levels)
        if args.mask:
            masks.append(mask)
        return response

    for path, as_mask in outputs.items():
        if as_mask:
            result = blend(voxels.shape, tiled.tiles, lambda _: masks.popleft()) > 0.5
        else:
            result = blend(voxels.shape, tiled.tiles, response_of)
        write_image(path, Image(result, image.spacing), overwrite=args.overwrite)
    return bool(result.any())


def _stream(
    tiled: TiledFilter, image: LazyImage, outputs: dict[Path, bool], args: argparse.Namespace
) -> bool:
    from neurolight.io import open_image
    from neurolight.io.streaming import stream
    from neurolight.progress import progress_bar

    key, tiles, voxels = (
        [identify(args.image, args), asdict(tiled.filter)],
        tiled.tiles,
        image.voxels,
    )
    with ExitStack() as files:
        streams = {
            as_mask: files.enter_context(
                stream(
                    path, tiles, image.spacing, key=key, as_mask=as_mask, overwrite=args.overwrite
                )
            )
            for path, as_mask in outputs.items()
        }
        if copy := streams[False].chunked(voxels):
            voxels = files.enter_context(open_image(copy)).voxels
        levels = streams[False].remembered("levels", lambda: tiled.survey(voxels))
        # After an interruption, one output may be ahead of the other.
        done = {as_mask: output.done for as_mask, output in streams.items()}
        found = any(done.values())
        for number in progress_bar(min(done.values()), len(tiles), "Filtering"):
            response, mask = tiled.of_tile(voxels, tiles[number], levels)
            for as_mask, output in streams.items():
                if number >= done[as_mask]:
                    output.add(mask if as_mask else response)
            found |= bool((mask if args.mask else response).any())
    return found
