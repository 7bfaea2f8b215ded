"""Opening a TIFF, unless its header would cost far more time or memory than real ones do."""

import math
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tifffile import TiffFile

from neurolight.io.images.limits import MOST_PAGES, check_count, check_header_bytes, check_piece

_MOST_OME_ELEMENTS, _MOST_OME_PLANES = 2**21, 2**23
_MOST_LOOSE_PAGES = 10_000
"""Of those that tifffile must sort into images itself, for which it compares each with each."""


def open_tiff(file: Path, files: ExitStack, **options: Any) -> TiffFile:
    tiff = files.enter_context(TiffFile(file, **options))
    first = tiff.pages.first
    with suppress(IndexError):  # counting them all would not end if their links form a ring
        tiff.pages.get(MOST_PAGES)
        check_count(file, MOST_PAGES + 1, MOST_PAGES, "pages")
    check_header_bytes(file, len(first.description))
    if first.is_tiled:
        tile = first.tiledepth, first.tilelength, first.tilewidth, first.samplesperpixel
        check_piece(file, tile, first.shape, math.ceil(first.bitspersample / 8))
    if header := tiff.ome_metadata:
        check_count(file, header.count("<"), _MOST_OME_ELEMENTS, "tags in its OME header")
        images = (tag.partition(">")[0] for tag in header.split("Pixels ")[1:])
        counts = (re.findall(r"""\bSize[ZCT]\s*=\s*["'](\d+)""", image) for image in images)
        planes = sum(math.prod(map(int, sides)) for sides in counts)
        check_count(file, planes, _MOST_OME_PLANES, "planes in its OME header")
    return tiff


def check_loose_pages(file: Path, tiff: TiffFile, remedy: str) -> None:
    """Call it before asking for the file's series."""
    count = len(tiff.pages)
    if count <= _MOST_LOOSE_PAGES or tiff.flags & {"imagej", "ome", "lsm", "scanimage"}:
        return
    if tiff.pages.get(1).aspage().is_shaped if tiff.is_shaped else not tiff.is_uniform:
        check_count(file, count, _MOST_LOOSE_PAGES, "pages that were appended or differ", remedy)
