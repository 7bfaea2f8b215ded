"""OME-Zarr, and plain Zarr arrays."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr

from neurolight.errors import LocatedError
from neurolight.io.geometry import Sizes, WorldPlacement, micrometres, trusted_spacing
from neurolight.io.images.containers import NoSuchMember, choose, split_member, zarr_metadata
from neurolight.io.images.hyperstack import Hyperstack, unnamed_axes
from neurolight.io.images.limits import check_chunks, check_count

HAS_MEMBERS = True

_VERSION = "0.4"
"""The one that is written. It is the last on Zarr 2, and many installed viewers know no later."""

_CHUNKS = {2: (1024, 1024), 3: (32, 256, 256)}
_COMPRESSOR: Any = {"id": "zlib", "level": 1}  # Java has it built in, unlike Blosc and Zstandard.
_MOST_JSON_BYTES = 2**24
_LETTERS = {letter.lower(): letter for letter in "TCZYX"}
_WORDS = {"time": "T", "channel": "C", "channels": "C", "ch": "C", "c^": "C"}


class _Side(NamedTuple):
    """The scale and the translation along one axis."""

    size: float
    origin: float
    unit: str | None


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read an image at its finest scale, one scale of it, a bare array, or a group's one image."""
    folder, member = split_member(path)
    node = _node(folder)
    if not _is_image(node):
        shapes = dict(_images(folder))
        if not shapes:
            raise LocatedError(
                folder, "is a Zarr group with no OME-Zarr image or array in it; export it again"
            )
        return replace(read(folder / choose(path, shapes), files), path=path)
    if member:
        raise NoSuchMember(path, f"{folder.name} holds no image {member!r}; check the path")
    if isinstance(node, zarr.Group):
        return _read_level(path, node, _multiscale(folder, node)["datasets"][0])
    if pyramid := _pyramid_of(folder):
        return _read_level(path, *pyramid[1:])
    _check_chunks(path, node)
    stated = getattr(node.metadata, "dimension_names", None) or ()
    axes = _letters([{"name": name} for name in stated or node.attrs.get("_ARRAY_DIMENSIONS", ())])
    return Hyperstack.of(path, node, axes if set("YX") <= set(axes) else unnamed_axes(node.shape))


def linked_names(path: Path) -> list[str]:
    """The metadata above an array that is one scale of an image."""
    pyramid = _pyramid_of(split_member(path)[0])
    return [str(file) for file in zarr_metadata(pyramid[0])] if pyramid else []


def create(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    sizes: Sizes | None,
    files: ExitStack,
    *,
    in_place: bool = False,
    placement: WorldPlacement | None = None,
) -> Any:
    """Make OME-Zarr with a single scale. Each chunk is a file, so a kill harms no other."""
    names, sizes = list("zyx"[-len(shape) :]), sizes or [None] * len(shape)
    # Viewers mostly ignore units, so an input's own are kept, with its numbers.
    grid = placement and placement.header("zarr", sizes)
    if not grid or not set("ZYX"[-len(shape) :]) <= set(grid):
        origin = placement.origin(sizes, len(shape)) if placement else [0] * len(shape)
        sides = zip("ZYX"[-len(shape) :], sizes, origin, strict=True)
        grid = {axis: (size or 1, at, size and "micrometer") for axis, size, at in sides}
    scale, shift, units = zip(*(grid[name.upper()] for name in names), strict=True)
    steps = [{"type": "scale", "scale": list(map(float, scale))}]
    if any(shift):
        steps.append({"type": "translation", "translation": list(map(float, shift))})
    multiscale = {
        "version": _VERSION,
        "axes": [
            {"name": name, "type": "space", **({"unit": unit} if unit else {})}
            for name, unit in zip(names, units, strict=True)
        ],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    attributes: dict[str, Any] = {"multiscales": [multiscale]}
    if placement and placement.oriented:
        attributes["placement"] = placement.with_spacing(sizes).to_json()
    return zarr.create_group(path, zarr_format=2, attributes=attributes).create_array(
        "0",
        shape=shape,
        dtype=dtype,
        chunks=tuple(map(min, _CHUNKS[len(names)], shape)),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        compressors=_COMPRESSOR,
    )


def reopen(path: Path, files: ExitStack) -> Any:
    """What `create` made, to go on writing."""
    return zarr.open_array(path / "0", mode="r+")


def _node(folder: Path) -> Any:
    for file in zarr_metadata(folder):
        check_count(file, file.stat().st_size, _MOST_JSON_BYTES, "bytes", "save less in it")
    return zarr.open(folder, mode="r") if zarr_metadata(folder) else None


def _check_chunks(path: Path, array: Any) -> None:
    check_chunks(path, array, least_voxels=2**12, stored_bytes=partial(_packed_bytes, array))


def _packed_bytes(array: Any) -> int:
    """Of its chunks' files. A shard's size also depends on its index and on its history."""
    folder = Path(array.store.root) / array.path
    files = (folder / array.metadata.encode_chunk_key(at) for at in np.ndindex(array.cdata_shape))
    return 0 if array.shards else sum(file.stat().st_size for file in files if file.is_file())


def _metadata(node: Any) -> Any:
    """A group's OME metadata, which version 0.5 keeps under the key "ome"."""
    return node.attrs.get("ome", node.attrs) if isinstance(node, zarr.Group) else {}


def _is_image(node: Any) -> bool:
    return isinstance(node, zarr.Array) or bool(_metadata(node).get("multiscales"))


def _images(folder: Path, prefix: str = "") -> Iterator[tuple[str, tuple[int, ...]]]:
    """Those under a group, as of bioformats2raw or a plate. An image's labels are not listed."""
    for child in sorted(folder.iterdir(), key=lambda child: (len(child.name), child.name)):
        if not child.is_dir() or child.name.startswith("."):
            continue
        if not _is_image(node := _node(child)):
            yield from _images(child, f"{prefix}{child.name}/")
            continue
        if isinstance(node, zarr.Group):
            node = _node(child / _multiscale(child, node)["datasets"][0]["path"])
        if node is not None and node.ndim >= 2:
            yield prefix + child.name, node.shape


def _multiscale(path: Path, group: zarr.Group) -> dict[str, Any]:
    multiscale = _metadata(group)["multiscales"][0]
    version = str(_metadata(group).get("version") or multiscale.get("version") or "")
    if "coordinateSystems" in multiscale or [*map(int, re.findall(r"\d+", version)[:2])] > [0, 5]:
        array = path / multiscale["datasets"][0]["path"]
        raise LocatedError(
            path,
            f"is OME-Zarr of version {version or 0.6}, and only 0.1 to 0.5 are read; export it as "
            f"0.5, or name its array {array} and give the spacing",
        )
    return multiscale


def _pyramid_of(array: Path) -> tuple[Path, zarr.Group, dict[str, Any]] | None:
    """The image of which an array is one scale: its folder, its group and that scale's entry."""
    array = array.absolute()
    for folder in array.parents[:2]:
        with suppress(LocatedError):
            if isinstance(group := _node(folder), zarr.Group) and _is_image(group):
                for level in _multiscale(folder, group)["datasets"]:
                    if folder / level["path"] == array:
                        return folder, group, level
    return None


def _read_level(path: Path, group: Any, level: dict[str, Any]) -> Hyperstack:
    multiscale = _multiscale(path, group)
    if (array := _node(Path(group.store.root) / level["path"])) is None:
        raise LocatedError(path, f"lacks its array {level['path']}; copy or export it again")
    _check_chunks(path, array)
    # Before version 0.4 the axes were bare names, and before 0.3 always these five.
    described = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    axes, units = _letters(described), [axis.get("unit") for axis in described]
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in level, multiscale:
        for step in owner.get("coordinateTransformations", []):
            scale, shift = scale * step.get("scale", 1), shift * step.get("scale", 1)
            shift += step.get("translation", 0)
    sides = zip(axes, map(_Side, scale, shift, units), strict=True)
    grid = {axis: side for axis, side in sides if axis in "ZYX"}
    spacing, note = {a: micrometres(side.size, side.unit) for a, side in grid.items()}, None
    stated = {axis: side.size for axis, side in grid.items() if side.unit}
    if len(shared := {grid[axis].unit for axis in stated}) == 1:
        spacing, note = trusted_spacing(stated, *shared)
    placement = _placement(grid, spacing)
    if oriented := WorldPlacement.from_json(group.attrs.get("placement")):
        is_finest = level == multiscale["datasets"][0]
        placement = oriented if is_finest else placement
    return Hyperstack.of(path, array, axes, spacing, placement=placement, spacing_note=note)


def _placement(grid: dict[str, _Side], spacing: dict[str, float | None]) -> WorldPlacement | None:
    sides = [grid.get(axis, _Side(1, 0, None)) for axis in "ZYX"]
    factors = np.array([micrometres(1, side.unit) or 1 for side in sides])
    return WorldPlacement.at(
        list(factors * [side.origin for side in sides]),
        list(factors * [side.size for side in sides]),
        "um" if micrometres(1, sides[-1].unit) else None,
        headers={"zarr": (grid, spacing)},
    )


def _letters(axes: list[dict[str, Any]]) -> str:
    """By type, and then by name. Axes of space with other names are z, y and x in turn."""
    names = [str(axis["name"]).lower() for axis in axes]
    letters = [
        _WORDS.get(axis.get("type", "")) or (_LETTERS | _WORDS).get(name, "Q")
        for axis, name in zip(axes, names, strict=True)
    ]
    space = [n for n, axis in enumerate(axes) if axis.get("type") == "space"]
    unused = [letter for letter in "ZYX"[-len(space) :] if letter not in letters]
    for n in reversed(space):
        if letters[n] not in "ZYX":
            letters[n] = unused.pop() if unused else "Q"
    return "".join(letters)
