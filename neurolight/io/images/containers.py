"""Paths that go on inside a file, as `pair.h5/raw` or `cells.nd2/p2/t0`.

The part after the file is the *member*. Its format resolves it, but for a last `t0` or `p0`,
which picks a time point or a position from an image of any format.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from neurolight.errors import LocatedError, name_some

PICK = re.compile(r"([tp])(\d{1,9})", re.IGNORECASE)

_ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_MOST_LISTED = 6


class SeveralImages(LocatedError):
    """A sound file that holds more than one image. `images` has their shapes, by name."""

    def __init__(
        self, place: Path, fault: str, images: Mapping[str, tuple[int, ...]] | None = None
    ) -> None:
        super().__init__(place, fault)
        self.images = images


class NoSuchMember(LocatedError):
    """A sound file that holds nothing by the name that follows it."""


def split_member(path: Path) -> tuple[Path, str]:
    """The file or the image's folder on disk, and the rest. Any other path comes back whole."""
    # Path.exists raises for a name that is too long.
    stored = next(filter(os.path.exists, (path, *path.parents)), path)
    rest = path.relative_to(stored)
    if rest.parts and (stored.is_file() or is_zarr(stored) or _has_picks(stored, rest)):
        return stored, rest.as_posix()
    return path, ""


def _has_picks(folder: Path, rest: Path) -> bool:
    """Whether the rest may pick a time point or a position from a folder of slices."""
    return all(map(PICK.fullmatch, rest.parts)) and any(folder.glob("*[0-9]*.*"))


def is_stored(path: Path) -> bool:
    """Whether the path, or the file that it leads into, exists."""
    return os.path.exists(split_member(path)[0])  # noqa: PTH110 - as above


def is_zarr(folder: Path) -> bool:
    return bool(zarr_metadata(folder)) or (folder.suffix.lower() == ".zarr" and folder.is_dir())


def zarr_metadata(folder: Path) -> list[Path]:
    return [folder / name for name in _ZARR_METADATA if os.path.isfile(folder / name)]  # noqa: PTH113


def outermost(path: Path) -> Path:
    """The file or the whole Zarr store that a path lies in, or else the path itself."""
    stored = split_member(path)[0]
    if not is_zarr(stored):
        return stored
    for folder in stored, *stored.parents:
        if folder.suffix.lower() == ".zarr":
            return folder
    while stored.parent != stored and is_zarr(stored.parent):
        stored = stored.parent
    return stored


def choose(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> str:
    """The name of the image that `path` means, of those in its file.

    A member may be an image's name, or that of a group with one image in it.
    """
    file, member = split_member(path)
    if member in shapes:
        return member
    inside = [name for name in shapes if not member or name.startswith(f"{member}/")]
    if len(inside) == 1:
        return inside[0]
    if inside:
        raise SeveralImages(
            path,
            f"holds several images ({_some(inside)}); name one by its path, "
            f"as {_quoted(file / inside[0])} or {_quoted(file / inside[1])}",
            {name: shapes[name] for name in inside},
        )
    if not shapes:
        raise LocatedError(file, "holds no image; name a file that does")
    raise NoSuchMember(
        path,
        f"{file.name} holds no image {member!r}; name one of {_some(list(shapes))}, "
        f"as {_quoted(file / next(iter(shapes)))}",
    )


def _some(names: list[str]) -> str:
    return name_some(names, _MOST_LISTED) + ", which info lists" * (len(names) > _MOST_LISTED)


def _quoted(path: Path) -> str:
    return f"'{path}'" if " " in str(path) else str(path)
