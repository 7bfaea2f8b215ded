"""Zeiss's .czi, through the package czifile. An .lsm is a TIFF."""

import math
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import czifile
import imagecodecs
import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.geometry import micrometres
from neurolight.io.images.containers import choose, split_member
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.limits import MOST_PAGES, check_count, check_fits
from neurolight.io.images.views import Pages, View

HAS_MEMBERS = True

_ZSTD, _ZSTD_WITH_HEADER = 5, 6


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read one scene at full size. A mosaic's tiles lie where the file puts them, later on top."""
    file = files.enter_context(czifile.CziFile(str(split_member(path)[0])))
    scenes = defaultdict(list)
    for block in sorted(_full_size(path, file), key=lambda block: block.mosaic_index or 0):
        scenes[_start(block).get("S", 0)].append(block)
    named = {str(number): scenes[scene] for number, scene in enumerate(sorted(scenes))}
    shapes = {name: tuple(n for n in _box(one)[1].values() if n > 1) for name, one in named.items()}
    blocks = named[choose(path, shapes)]
    corner, sizes = _box(blocks)
    outer = [axis for axis in sizes if axis not in "YX0"]
    check_count(path, math.prod(sizes[axis] for axis in outer), MOST_PAGES, "planes")
    planes = defaultdict(list)
    for block in blocks:
        offsets = [_start(block)[axis] - corner[axis] for axis in outer]
        sides = dict(zip(block.axes, block.shape, strict=True))
        for inside in np.ndindex(*(sides[axis] for axis in outer)):
            planes[tuple(np.add(offsets, inside).tolist())].append((block, inside))
    counts, plane = tuple(sizes[axis] for axis in outer), tuple(sizes[axis] for axis in "YX0")
    if len(planes) < np.prod(counts):
        raise LocatedError(
            path,
            f"has {len(planes)} of its {np.prod(counts)} planes, as when a scan is stopped; "
            "save a subset without gaps in ZEN, or export it as OME-TIFF",
        )
    dtype = np.result_type(*{np.dtype(block.dtype).base for block in blocks})

    def read_plane(number: int) -> Volume:
        check_fits(path, plane, dtype.itemsize)
        pixels = np.zeros(plane, dtype)
        for block, inside in planes[np.unravel_index(number, counts) if counts else ()]:
            order = [block.axes.index(axis) for axis in (*outer, *"YX0")]
            tile = _decoded(block).transpose(order)[inside]
            y, x = (_start(block)[axis] - corner[axis] for axis in "YX")
            pixels[y : y + tile.shape[0], x : x + tile.shape[1]] = tile
        return pixels

    axes = "".join(axis if axis in "TZC" else "Q" for axis in outer) + "YXS"
    metadata = ElementTree.fromstring(file.metadata() or "<none/>")
    spacing = {
        distance.get("Id", ""): micrometres(distance.findtext("Value"), "m")
        for distance in metadata.iterfind("Metadata/Scaling/Items/Distance")
    }
    voxels = View.of(Pages((*counts, *plane), dtype, 3, read_plane))
    if sizes["Y"] == 1 and sizes.get("Z", 1) > 1:  # a line that was scanned through depth
        voxels, axes = voxels.take(0, axes.index("Y")), axes.replace("Y", "")
    return Hyperstack.of(path, voxels, axes, spacing)


def _full_size(path: Path, file: Any) -> list[Any]:
    """The blocks that are no part of a pyramid."""
    blocks = [block for block in file.subblock_directory if block.stored_shape == block.shape]
    if not blocks or any(block.file_part for block in blocks):
        raise LocatedError(
            path,
            "is spread over several files, or stores its pixels at another size than it shows "
            "them; export it as OME-TIFF, with ZEN or with Fiji's Bio-Formats",
        )
    return blocks


def _start(block: Any) -> dict[str, int]:
    return dict(zip(block.axes, block.start, strict=True))


def _box(blocks: list[Any]) -> tuple[dict[str, int], dict[str, int]]:
    """The corner and the sides of what holds them all, by axis."""
    starts = np.array([block.start for block in blocks])
    low, high = starts.min(axis=0), np.add(starts, [block.shape for block in blocks]).max(axis=0)
    corner, sides = (dict(zip(blocks[0].axes, v.tolist(), strict=True)) for v in (low, high - low))
    return corner, sides


def _decoded(block: Any) -> Volume:
    """ZEN now compresses with Zstandard, which czifile decodes only on newer Pythons."""
    segment = block.data_segment()
    if block.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        return segment.data(resize=False)
    packed = segment.data(raw=True)
    header = packed[: packed[0]] if block.compression == _ZSTD_WITH_HEADER else b""
    size = math.prod(block.shape) * np.dtype(block.dtype).base.itemsize
    content = np.frombuffer(imagecodecs.zstd_decode(packed[len(header) :], out=size), np.uint8)
    if header[1:3] == b"\x01\x01":  # all low bytes come first, and then all high ones
        content = content.reshape(2, -1).T.ravel()
    pixels = content.view(np.dtype(block.dtype).base).reshape(block.shape)
    return pixels[..., [2, 1, 0, 3][: block.shape[-1]]] if block.shape[-1] > 1 else pixels
