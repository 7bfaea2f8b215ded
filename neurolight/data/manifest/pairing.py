"""Which labels and masks belong to which image, by their names."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from neurolight.data.manifest.listing import (
    folded,
    is_readable,
    subject_of,
    visible,
    without_exported,
)
from neurolight.errors import InputError, name_some
from neurolight.io import is_image, is_tracing, read_tracing
from neurolight.io.formats import bare_name, is_foreign_tracing, refuse_foreign

log = logging.getLogger(__name__)

PathRow: TypeAlias = dict[str, Path | list[Path] | str | None]
"""A row whose files are still paths."""

_PARTS = ("cell", "neuron", "tree", "axon", "dendrite", "part", "path", "c", "n")
"""What may stand before the number of one of an image's tracings."""


def pair_folders(images: Path, others: Mapping[str, Sequence[Path]]) -> list[PathRow]:
    """A row for each image in a folder, with its files from the folders given for each column."""
    rows = {path: row_of(path) for path in listed(images, tracings=False)}
    for column, folders in others.items():
        # Beside labels/, a masks/ may be anything. Beside swc/, it is the label of the others.
        for folder in folders[: 1 if folders and folders[0].name.lower() == "labels" else None]:
            if not all(column in row for row in rows.values()) or folder == folders[0]:
                fill(rows, column, listed(folder))
    if others["label"]:
        warn_of_unlabelled(others["label"][0], rows.values())
    return list(rows.values())


def row_of(image: Path) -> PathRow:
    return {"id": bare_name(image), "image": _stack_in(image)}


def listed(folder: Path, *, tracings: bool = True, beside: str | None = None) -> list[Path]:
    """Its images, tracings and folders. The rest is warned of, unless its suffix is `beside`."""
    is_read = is_readable if tracings else is_image
    found = {
        path: path.is_dir() or is_read(path)
        for path in visible(folder)
        if path.suffix.lower() != beside
    }
    if unread := [path.name for path, is_kept in found.items() if not is_kept]:
        what = "neither images nor tracings" if tracings else "no images"
        log.warning(
            "%s: left out, as they are %s that are read: %s", folder, what, name_some(unread)
        )
    for path in (path for path, is_kept in found.items() if not is_kept):
        try:
            refuse_foreign(path)
            if tracings and is_foreign_tracing(path):
                read_tracing(path)
        except InputError as error:  # it says how to export such a file
            log.warning("%s", error)
            break
    by_name: dict[str, Path] = {}
    for path in without_exported([*filter(found.get, found)]):
        if (first := by_name.setdefault(folded_name(path), path)) != path:
            raise InputError(f"{path}: has the name of {first.name}; keep one of the two")
    return list(by_name.values())


def fill(rows: Mapping[Path, PathRow], column: str, files: Sequence[Path]) -> None:
    """Give the rows of these images their files, where they have none yet. Warn of the rest."""
    owned, strays = match(list(rows), files)
    if strays and rows and not owned and column != "label":
        raise InputError(f"{strays[0]}: has no image of its name; rename it, or write a manifest")
    if strays:
        names = name_some(path.name for path in strays)
        log.warning("%s: left out, as no image has their names: %s", strays[0].parent, names)
    for image, own in owned.items():
        rows[image].setdefault(column, [*map(_stack_in, own)])


def match(
    images: Sequence[Path], files: Sequence[Path]
) -> tuple[dict[Path, list[Path]], list[Path]]:
    """Each image's files, and those that are left over.

    A file has its image's name, or differs only in words such as `mask` and `volume`. Failing
    that, tracings that add a number to the name, as a-000.swc and a-001.swc do, all belong to it.
    """
    by_name = {folded_name(image): image for image in images}
    owned = {by_name[folded_name(f)]: [f] for f in files if folded_name(f) in by_name}
    subjects = defaultdict(list)
    for image in images:
        subjects[subject_of(image)].append(image)
    free = {name: one for name, (one, *alike) in subjects.items() if not alike and one not in owned}
    whole, parts = defaultdict(list), defaultdict(list)
    for file in (file for file in files if folded_name(file) not in by_name):
        if (subject := subject_of(file)) in free:
            whole[free[subject]].append(file)
        elif is_tracing(file) and subject not in subjects and subject and subject[-1].isdigit():
            stems = [subject[:-1], *(subject[:-2] for word in subject[-2:-1] if word in _PARTS)]
            if owner := next((free[stem] for stem in stems if stem and stem in free), None):
                parts[owner].append(file)
    owned = parts | {image: own for image, own in whole.items() if len(own) == 1} | owned
    taken = {file for own in owned.values() for file in own}
    return owned, [file for file in files if file not in taken]


def warn_of_unlabelled(place: Path, rows: Iterable[PathRow]) -> None:
    if bare := [str(row["id"]) for row in rows if not row.get("label")]:
        log.warning("%s: has no label for %s", place, name_some(bare))


def folded_name(path: Path) -> str:
    return folded(bare_name(path))


def _stack_in(path: Path) -> Path:
    """Unpacking an archive often leaves OP_1 inside OP_1."""
    inside = visible(path)
    return inside[0] if [entry.name for entry in inside] == [path.name] else path
