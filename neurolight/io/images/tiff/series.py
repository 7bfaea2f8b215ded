"""Which images a TIFF holds, and where their planes are: in series, appended, or in other files."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from neurolight.arrays import Volume
from neurolight.errors import LocatedError, name_some
from neurolight.io.images.containers import SeveralImages, choose, split_member
from neurolight.io.images.likeness import are_unrelated
from neurolight.io.images.limits import check_fits, check_header_bytes
from neurolight.io.images.tiff import scanimage
from neurolight.io.images.tiff.damage import (
    check_loose_pages,
    has_unlisted_pages,
    is_whole,
    open_tiff,
    pages_are_whole,
)
from neurolight.io.images.views import Pages, View
from neurolight.io.text import read_text

_PAGES = "pages"
"""The member that means the file's own pages as a stack, whatever its header says."""

_LINKED_BYTES = 1 << 31
"""Beyond this size, an early ScanImage's links from page to page are broken."""


class TiffImage(NamedTuple):
    """One image's values as they are stored.

    Attributes:
        tiff: The file whose header describes it.
        page_of: The page that describes how to show a page of `pages`.
        number: Its place among the images of an OME header.
    """

    tiff: TiffFile
    pages: Pages
    axes: str
    page_of: Callable[[int], TiffPage]
    number: int = 0


def find_image(path: Path, files: ExitStack) -> TiffImage:
    """The image that the path names, or the file's only one."""
    file, member = split_member(path)
    own = _with_every_page(file, files)
    if member == _PAGES:
        return _page_by_page(path, own)
    tiff = _with_its_header(file, own, files)
    check_loose_pages(file, tiff, f"name {file / _PAGES} for them all as slices")
    series = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
    if len(series) > 1 and not member and _are_appended(series):
        image = _appended(path, tiff, series)
        is_planes = image.axes == "ZYX" and len(series) == image.pages.shape[0]
        if is_planes and are_unrelated(View.of(image.pages)):
            raise _several(path, tiff, series, f"{len(series)} images of unrelated fields")
        return image
    named = {str(number): one for number, one in enumerate(series)}
    # Of a set with a file for each position, a file stands for its own.
    here = [name for name, one in named.items() if _has_planes_in(one, file)]
    _require_whole(path, tiff, [named[name] for name in here] or series)
    if len(here) == 1 and not member:
        name = here[0]
    else:
        name = choose(path, {name: one.shape for name, one in named.items()})
    one = named[name]
    if name not in here:
        _require_whole(path, tiff, [one])
    if one.kind == "scanimage":
        return _of_scanimage(path, tiff, one)
    if len(series) == 1 and not member and has_unlisted_pages(tiff, one):
        if one.size == one.keyframe.size:  # a plane's header, which appending left as it was
            return _page_by_page(path, tiff)
        raise SeveralImages(
            path,
            f"has {len(tiff.pages)} pages, more than its header lists, as when files are joined; "
            f"name {path / _PAGES} for them all as slices, or {path / name} for those listed",
            {name: one.shape, _PAGES: (len(tiff.pages), *one.keyframe.shape)},
        )
    return _of_series(path, tiff, one)


def ome_files(header: str | None) -> list[str]:
    """The files that an OME header spreads its planes over, or leaves its metadata to."""
    root = ElementTree.fromstring(header or "<none/>")
    names = [element.get("FileName") for element in root.iterfind(".//{*}UUID")]
    names += [element.get("MetadataFile") for element in root.iterfind("{*}BinaryOnly")]
    return list(dict.fromkeys(filter(None, names)))


def open_with_header(file: Path, files: ExitStack) -> TiffFile:
    """The file with its whole OME header, which may lie in another."""
    return _with_its_header(file, open_tiff(file, files), files)


def _with_every_page(file: Path, files: ExitStack) -> TiffFile:
    """Open the file. tifffile's shortcut for early ScanImage files may miss the last page."""
    tiff = open_tiff(file, files)
    if tiff.is_scanimage and not tiff.is_bigtiff and tiff.filehandle.size < _LINKED_BYTES:
        tiff = open_tiff(file, files, is_scanimage=False)
        vars(tiff)["is_scanimage"] = True
    return tiff


def _with_its_header(file: Path, tiff: TiffFile, files: ExitStack) -> TiffFile:
    if "BinaryOnly" not in (tiff.ome_metadata or "") or not (names := ome_files(tiff.ome_metadata)):
        return tiff
    if not (holder := file.parent / names[-1]).is_file():
        raise _lacks_files(file, names[-1:])
    if holder.suffix.lower() in (".ome", ".xml"):
        check_header_bytes(holder, holder.stat().st_size)
        return open_tiff(file, files, omexml=read_text(holder))
    return open_tiff(holder, files)


def _lacks_files(file: Path, names: list[str]) -> LocatedError:
    return LocatedError(
        file,
        f"is part of an OME-TIFF in several files, which lacks {name_some(names, most=3)}; put "
        f"the files side by side under those names, or name {file / _PAGES} for its own planes",
    )


def _require_whole(path: Path, tiff: TiffFile, series: list[TiffPageSeries]) -> None:
    if is_whole(tiff, series):
        return
    file, names = split_member(path)[0], ome_files(tiff.ome_metadata)
    absent = [name for name in names if not (file.parent / name).is_file()]
    raise _lacks_files(file, absent) if absent and names[1:] else _cut_short(path)


def _cut_short(path: Path) -> LocatedError:
    return LocatedError(
        path, "is cut short or lacks planes that its header lists; copy or export it again"
    )


def _has_planes_in(series: TiffPageSeries, file: Path) -> bool:
    pages = series if series.is_multifile else [series.keyframe]
    name = file.resolve().name
    return any(page is not None and page.parent.filename in (name, file.name) for page in pages)


def _are_appended(series: list[TiffPageSeries]) -> bool:
    """Whether the series are what appending planes, or slabs of them, leaves of one stack."""
    if len({(s.keyframe.shape, s.dtype) for s in series}) > 1:
        return False
    if series[0].kind == "ome":
        # Only tifffile starts a new image for each plane. A microscope's are its positions.
        is_unnamed = all(re.fullmatch(r"Image\d+", s.name) for s in series)
        is_tifffile = series[0].keyframe.software.startswith("tifffile")
        return is_unnamed and is_tifffile and all(s.size == s.keyframe.size for s in series)
    if series[0].kind not in ("shaped", "generic") or len({s.name for s in series}) > 1:
        return False
    layouts = {_outer_axes(s) for s in series}
    return layouts <= {"", "Q", "I", "Z"} or (
        layouts == {"C"} and len({s.shape for s in series}) == 1
    )


def _outer_axes(series: TiffPageSeries) -> str:
    sides = zip(series.axes[: -series.keyframe.ndim], series.shape, strict=False)
    return "".join(axis for axis, size in sides if size > 1)


def _appended(path: Path, tiff: TiffFile, series: list[TiffPageSeries]) -> TiffImage:
    _require_whole(path, tiff, series)
    first = series[0]
    depths = [s.size // s.keyframe.size for s in series]
    if (
        first.kind == "shaped"
        and len({(s.axes, s.shape) for s in series}) == 1
        and (depths[0] == 1 or _outer_axes(first) == "C")
    ):
        pages = Pages(
            (len(series), *first.shape), first.dtype, first.ndim, lambda n: series[n].asarray()
        )
        return TiffImage(tiff, pages, "Z" + first.axes.replace("Z", "Q"), lambda _: first.keyframe)
    if sum(depths) > len(tiff.pages):  # slabs that have one page each
        choose(path, {str(number): one.shape for number, one in enumerate(series)})
    if first.kind == "shaped" and max(depths[:-1]) > 1:
        raise _several(path, tiff, series, f"{len(series)} stacks")
    return _page_by_page(path, tiff)


def _several(path: Path, tiff: TiffFile, series: list[TiffPageSeries], what: str) -> SeveralImages:
    return SeveralImages(
        path,
        f"holds {what}; name one by its number, as {path / '0'}, or if they are parts of one "
        f"stack name {path / _PAGES}",
        {str(number): one.shape for number, one in enumerate(series)}
        | {_PAGES: (len(tiff.pages), *series[0].keyframe.shape)},
    )


def _page_by_page(path: Path, tiff: TiffFile) -> TiffImage:
    tiff.pages.useframes = False
    listed: list[Any] = [tiff.pages.get(number).aspage() for number in range(len(tiff.pages))]
    pages = [page for page in listed if not page.is_reduced]
    if not pages_are_whole(tiff, pages):
        raise _cut_short(path)
    first = pages[0]
    if odd := [page for page in pages if (page.shape, page.dtype) != (first.shape, first.dtype)]:
        raise LocatedError(
            path,
            f"has pages of {first.dtype} {first.shape} and of {odd[0].dtype} {odd[0].shape}, "
            "which make no stack; save the one that you need as a file of its own",
        )
    check_fits(path, first.shape, first.dtype.itemsize)
    stack = Pages((len(pages), *first.shape), first.dtype, first.ndim, lambda n: pages[n].asarray())
    return TiffImage(tiff, stack, "Z" + first.axes, pages.__getitem__)


def _of_scanimage(path: Path, tiff: TiffFile, series: TiffPageSeries) -> TiffImage:
    page = series.keyframe
    numbers, axes = scanimage.page_numbers(path, scanimage.Header(tiff), len(series))
    check_fits(path, page.shape, series.dtype.itemsize)

    def read_page(number: int) -> Volume:
        return series.asarray(key=int(numbers.flat[number]))

    pages = Pages((*numbers.shape, *page.shape), series.dtype, page.ndim, read_page)
    return TiffImage(tiff, pages, axes + page.axes, lambda _: page)


def _of_series(path: Path, tiff: TiffFile, series: TiffPageSeries) -> TiffImage:
    pages, keyframe = _pages(path, tiff, series), series.keyframe
    # Each page of indexed colours may have a palette of its own.
    planes = math.prod(pages.shape[: -pages.page_axes])
    own_palettes = keyframe.photometric == PHOTOMETRIC.PALETTE and len(series) == planes

    def page_of(number: int) -> TiffPage:
        page: Any = series[number] if own_palettes and not tiff.is_lsm else keyframe
        with _opened(page):
            return page.aspage()

    axes = series.axes.upper().replace("P", "P" if tiff.is_lsm else "Q")
    if series.kind in ("lsm", "mmstack"):  # a mosaic's tiles, and Micro-Manager's positions
        axes = axes.replace("M", "P").replace("R", "P")
    return TiffImage(tiff, pages, axes, page_of, _ome_number(tiff, series))


def _ome_number(tiff: TiffFile, series: TiffPageSeries) -> int:
    """The series' place in the OME header. tifffile skips images whose files are all absent."""
    if series.kind != "ome":
        return 0
    images = ElementTree.fromstring(tiff.ome_metadata or "").findall("{*}Image")
    if len(images) == len(tiff.series):
        return next(n for n, other in enumerate(tiff.series) if other is series)
    return next((n for n, image in enumerate(images) if image.get("Name") == series.name), 0)


def _pages(path: Path, tiff: TiffFile, series: TiffPageSeries) -> Pages:
    page, shape, dtype = series.keyframe, series.shape, np.dtype(series.dtype)
    # Floats with white at zero are turned about the maximum of them all.
    needs_all = page.photometric == PHOTOMETRIC.MINISWHITE and dtype.kind == "f"
    if shape[-page.ndim :] == page.shape and not needs_all:
        check_fits(path, page.shape, dtype.itemsize)
        is_plain = not series.is_multifile and page.is_final and page.bitspersample >= 8
        if is_plain and series.dataoffset is not None:
            file, stored = page.parent.filehandle.path, dtype.newbyteorder(page.parent.byteorder)
            return Pages.raw(Path(file), series.dataoffset, shape, stored, page.ndim)
        if len(series) == math.prod(shape[: -page.ndim]):
            return Pages(shape, dtype, page.ndim, lambda n: _decoded(series[n]))
    check_fits(path, shape, dtype.itemsize)
    return Pages(shape, dtype, len(shape), cache(lambda _: series.asarray()))


def _decoded(page: Any) -> Volume:
    with _opened(page):
        return page.asarray()


@contextmanager
def _opened(page: Any) -> Iterator[None]:
    """Open a page's file only while it is read, as a set may have thousands of files."""
    with ExitStack() as handles:
        for handle in page.parent.filehandle, page.keyframe.parent.filehandle:
            if handle.closed:
                handle.open()
                handles.callback(handle.close)
        yield
