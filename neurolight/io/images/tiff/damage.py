"""Opening a TIFF, unless its header is too costly or has damage that tifffile would read past."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tifffile import TiffFile, TiffPageSeries

from neurolight.io.images.limits import MOST_PAGES, check_count, check_header_bytes, check_piece

_MOST_OME_ELEMENTS, _MOST_OME_PLANES = 2**21, 2**23
_MOST_LOOSE_PAGES = 10_000
"""Of those that tifffile must sort into images itself, for which it compares each with each."""


_TAGS_THAT_GIVE_MEANING = {270, 282, 283, 320}
"""The description, the two resolutions and the palette, which may be stored at the file's end."""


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


def is_whole(tiff: TiffFile, series: Sequence[TiffPageSeries]) -> bool:
    """Whether the file holds all the pages, tags and voxels that it refers to."""
    return (
        bool(series)
        and _ends_with_its_last_page(tiff)
        and _has_its_tags(tiff)
        and _fits_its_description(tiff, series[0])
        and all(map(_has_its_voxels, series))
    )


def pages_are_whole(tiff: TiffFile, pages: Iterable[Any]) -> bool:
    """As `is_whole`, for pages that are read whatever the description says."""
    return _ends_with_its_last_page(tiff) and _has_its_tags(tiff) and all(map(_is_stored, pages))


def has_unlisted_pages(tiff: TiffFile, series: TiffPageSeries) -> bool:
    """Whether full-size pages follow those that the description accounts for."""
    listed = series.size // series.keyframe.size
    if series.is_multifile or len(tiff.series) > 1 or len(tiff.pages) <= listed:
        return False
    following = tiff.pages[listed].aspage()
    return following.shape == series.keyframe.shape and not following.is_reduced


def _ends_with_its_last_page(tiff: TiffFile) -> bool:
    link = _tag_positions(tiff, tiff.pages[-1].offset).stop
    return _number_at(tiff, link, tiff.tiff.offsetformat) == 0


def _has_its_tags(tiff: TiffFile) -> bool:
    page = tiff.pages.first
    listed = {
        _number_at(tiff, at, f"{tiff.byteorder}H") for at in _tag_positions(tiff, page.offset)
    }
    return all(code in page.tags for code in _TAGS_THAT_GIVE_MEANING if code in listed)


def _fits_its_description(tiff: TiffFile, series: TiffPageSeries) -> bool:
    """tifffile falls back on the bare pages when they are not what the description promises."""
    if series.kind == "shaped" and tiff.shaped_metadata:
        return series.size >= math.prod(tiff.shaped_metadata[0]["shape"])
    described = tiff.is_imagej or (tiff.is_ome and tiff.pages.is_multipage)
    return not (described and series.kind == "generic")


def _has_its_voxels(series: TiffPageSeries) -> bool:
    if not series.is_multifile and series.dataoffset is not None:
        return series.dataoffset + series.nbytes <= series.keyframe.parent.filehandle.size
    return all(map(_is_stored, series))


def _is_stored(page: Any) -> bool:
    if page is None or not page.dataoffsets:
        return False
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    return max(ends) <= page.parent.filehandle.size


def _tag_positions(tiff: TiffFile, page_offset: int) -> range:
    """A page is a count, that many tags, and the link to the next page."""
    count = _number_at(tiff, page_offset, tiff.tiff.tagnoformat) or 0
    start = page_offset + tiff.tiff.tagnosize
    return range(start, start + count * tiff.tiff.tagsize, tiff.tiff.tagsize)


def _number_at(tiff: TiffFile, position: int, layout: str) -> int | None:
    size = struct.calcsize(layout)
    tiff.filehandle.seek(position)
    raw = tiff.filehandle.read(size)
    return struct.unpack(layout, raw)[0] if len(raw) == size else None
