"""A folder as a manifest to edit. If its layout is not known, the manifest is a guess."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from neurolight import io
from neurolight.atomic import write_rows
from neurolight.data.manifest.entry import Entry
from neurolight.data.manifest.layouts import as_cells, split_in
from neurolight.data.manifest.listing import (
    is_readable,
    role_in,
    subject_of,
    visible,
    without_exported,
)
from neurolight.data.manifest.pairing import PathRow, match, row_of, warn_of_unlabelled
from neurolight.errors import InputError, name_some
from neurolight.io.formats import MANIFEST_FILE, SLICES, STREAMED, bare_name, suffix_of
from neurolight.io.images.containers import SeveralImages
from neurolight.progress import silenced

log = logging.getLogger(__name__)

PROPOSED_FILE = "proposed-manifest.csv"

_DEEPEST, _MOST_CLASSES = 6, 8


def write_as_manifest(entries: Sequence[Entry], path: Path) -> None:
    """A known layout's rows, in which a channel or a flip can be set. An edited file is kept."""
    rows: list[PathRow] = [
        {
            "id": entry.id,
            "image": [entry.image, *entry.other_images],
            "label": list(entry.labels),
            "split": None if entry.split_is_drawn else entry.split,
            **{name: getattr(entry, name) for name in ("soma", "ignore", "group")},
            **{name: getattr(entry, name) for name in ("label_values", "ignore_values")},
            **{f"spacing_{a}": str(s or "") for a, s in zip("zyx", entry.spacing, strict=True)},
            **entry.metadata,
        }
        for entry in entries
    ]
    if not path.exists():
        write_rows(path, [as_cells(row, None) for row in rows])


def propose_manifest(folder: Path, out: Path | None, **values: str | None) -> Path:
    """Pair a folder's files by name, and write that into `out` or the folder. It is kept if there.

    Args:
        values: Further cells, for the rows whose label is a mask.
    """
    path = out / MANIFEST_FILE if out else folder / PROPOSED_FILE
    if path.exists():
        return path
    # Numbered planes are a stack's slices, unless labels pair up only with single planes.
    with silenced("neurolight"):
        pairs = (any("label" in row for row in _guessed_rows(folder, way)) for way in (True, False))
        as_stacks = next(pairs) or not next(pairs)
    rows = _guessed_rows(folder, as_stacks)
    for row in rows:
        if isinstance(labels := row.get("label"), list) and not io.is_tracing(labels[0]):
            row.update(values)
    try:
        write_rows(path, [as_cells(row, None if out else folder) for row in rows])
    except InputError as error:
        raise InputError(f"{error}; name a folder for it with --out") from error
    return path


def _guessed_rows(folder: Path, as_stacks: bool) -> list[PathRow]:
    found = list(_items(folder, _DEEPEST, as_stacks))
    kept = without_exported([path for path in found if is_readable(path) or not path.is_file()])
    if unread := sorted({*found} - {*kept}):
        names = name_some(path.relative_to(folder).as_posix() for path in unread)
        log.info("%s: left out, as they are not read or have been exported: %s", folder, names)
    by_role = defaultdict(list)
    for path in kept:
        by_role[_role(path, folder)].append(path)
    if not (images := by_role["image"]):
        raise InputError(f"{folder}: is a folder of no known layout, and holds no image to pair")
    rows = {image: row_of(image) for image in images}
    is_unique = len({bare_name(image) for image in images}) == len(images)
    for image, row in rows.items():
        above = image.relative_to(folder).parts[:-1]
        row["split"] = split_in(above)
        row["id"] = row["id"] if is_unique else "/".join([*above, bare_name(image)])
    for column in "label", "soma", "ignore":
        if strays := _pair(rows, column, by_role[column], folder):
            names = name_some(path.relative_to(folder).as_posix() for path in strays)
            log.warning("%s: left out, as no image was found for them: %s", folder, names)
    warn_of_unlabelled(folder, rows.values())
    return list(rows.values())


def _pair(rows: dict[Path, PathRow], column: str, files: list[Path], top: Path) -> list[Path]:
    """Among files in like folders first, and then among all. Returns those that are left."""

    def place(path: Path) -> tuple[str, ...]:
        return tuple(w for part in path.relative_to(top).parts[:-1] for w in subject_of(Path(part)))

    def numbers(path: Path) -> tuple[str, ...]:
        return tuple(word for word in (*place(path), *subject_of(path)) if word.isdigit())

    for key in place, lambda path: split_in(path.relative_to(top).parts[:-1]), numbers:
        groups: dict[object, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
        for side, paths in enumerate([[i for i, row in rows.items() if column not in row], files]):
            for path in paths:
                groups[key(path)][side].append(path)
        files = []
        for shared, (images, own) in groups.items():
            tracings = [*filter(io.is_tracing, own)]
            for kind in filter(None, (tracings, [f for f in own if f not in tracings])):
                free = [image for image in images if column not in rows[image]]
                is_clear = len({*map(subject_of, free)}) == len(free)
                owned, left = match(free, kind) if is_clear else ({}, kind)
                # A folder or a number that has one image needs no likeness of names.
                if shared and len(free) == 1 and not owned and (kind is tracings or not kind[1:]):
                    owned, left = {free[0]: kind}, []
                for image, paths in owned.items():
                    rows[image][column] = paths
                files += left
    return files


def _items(folder: Path, depth: int, as_stacks: bool) -> Iterator[Path]:
    """Its files at any depth, perhaps with a folder of slices as one."""
    for path in visible(folder):
        if io.is_image(path):
            yield from _members(path)
        elif not path.is_dir() or (as_stacks and _is_stack(path)):
            yield path
        elif depth and not any((path / name).exists() for name in (MANIFEST_FILE, "result.json")):
            yield from _items(path, depth - 1, as_stacks)


def _members(path: Path) -> list[Path]:
    """The images in an HDF5 or Zarr file, if it holds several."""
    if suffix_of(path, STREAMED):
        try:
            with silenced("neurolight.io"), io.open_image(path):
                pass
        except SeveralImages as error:
            return [path / name for name in error.images or ()] or [path]
        except InputError:  # checking it will say why
            pass
    return [path]


def _is_stack(folder: Path) -> bool:
    """Whether it holds only planes that differ in a number, and is not named as many images."""
    files = [*filter(is_readable, visible(folder))]
    patterns = {re.sub(r"\d+", "0", path.name) for path in files}
    if len(files) < 3 or len(patterns) > 1 or not suffix_of(files[0], SLICES):
        return False
    if role_in(folder.name) and not subject_of(folder) and folder.name.lower().endswith("s"):
        return False
    has_tracings = [p for p in folder.parent.rglob(f"{bare_name(files[0])}.*") if io.is_tracing(p)]
    try:
        with silenced("neurolight.io"), io.open_image(folder, channel=0):
            return not has_tracings
    except InputError:
        return False


def _role(path: Path, top: Path) -> str:
    """By its name, or the nearest folder's that says, or else by how many values it has."""
    if io.is_tracing(path):
        return "label"
    names = bare_name(path), *reversed(path.relative_to(top).parts[:-1])
    roles = [*filter(None, map(role_in, names))]
    # masks/img_1.tif is a mask, but soma_3.tif may well be an image.
    if roles and roles[0] in ("soma", "ignore") and not _has_few_values(path):
        return "image"
    named = next((role for role in roles if role != "image"), roles[0] if roles else None)
    return named or ("label" if _has_few_values(path) else "image")


def _has_few_values(path: Path) -> bool:
    try:
        with silenced("neurolight.io"), io.open_image(path) as image:
            voxels = image.voxels
            planes = range(0, len(voxels), len(voxels) // 8 + 1) if voxels.ndim == 3 else [...]
            return len(np.unique([voxels[z] for z in planes])) <= _MOST_CLASSES
    except InputError:  # checking it as an image will say why
        return False
