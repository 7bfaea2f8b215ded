"""The manifest: a CSV file with one row for each volume of a dataset."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurolight.data.labels.mask_values import Values
from neurolight.data.manifest.entry import Entry, Split
from neurolight.data.manifest.layouts import rows_of_folder
from neurolight.data.manifest.rows import (
    COLUMNS,
    MISTAKEN_COLUMNS,
    cell_of,
    entry_of,
    stated_split,
    with_ids,
)
from neurolight.data.manifest.splits import assign_fold, assign_splits
from neurolight.data.manifest.table import Table, read_table
from neurolight.errors import InputError, suggest
from neurolight.io.formats import MANIFEST_FILE, is_tracing


def read_manifest(
    path: Path | str,
    *,
    split_seed: int = 0,
    folds: int | None = None,
    fold: int = 0,
    label_values: str | None = None,
    ignore_values: str | None = None,
) -> list[Entry]:
    """Read the rows in their order, and give those without a split a seeded one.

    `path` may also be a folder that holds a manifest.csv, or has a known layout. Where no
    such path exists it may be a dataset's name, such as "sim-3d".
    Images must exist. Labels and ignore masks are not looked at until they are read.

    Args:
        folds: Cross-validate with this many folds, in place of the manifest's own splits.
        fold: The one to test, from 0.
        label_values: That cell for each row whose label is a mask, unless a manifest fills it.
        ignore_values: Likewise.
    """
    given = {"label_values": label_values, "ignore_values": ignore_values}
    given = {name: text for name, text in given.items() if Values.parse(text, f"data.{name}")}
    path = _located(path)
    if (path / MANIFEST_FILE).is_file():
        path /= MANIFEST_FILE
    rows, decimal_commas = _table(path)
    if not rows:
        raise InputError(f"{path}: lists no images; add a row for each below the header")
    folder = (path if path.is_dir() else path.parent).absolute()
    by_id: dict[str, Entry] = {}
    stated: dict[str, Split] = {}
    line_of_id: dict[str, str] = {}
    for line, row in with_ids(rows, folder).items():
        source = f"{path}, {line}"
        try:
            entry = entry_of(row, folder, source, decimal_commas)
            entry = _with_values(entry, given, replacing=path.is_dir())
            if (first := line_of_id.setdefault(entry.id, line)) != line:
                entry = _merged(by_id[entry.id], entry, first)
            if (split := stated_split(row)) and stated.setdefault(entry.id, split) != split:
                raise InputError(f"is in {split}, unlike {first}; an image belongs to one split")
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        by_id[entry.id] = entry
    entries = list(by_id.values())
    if folds is not None:
        try:
            return assign_fold(entries, folds=folds, fold=fold, seed=split_seed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    splits = assign_splits(entries, stated, seed=split_seed)
    return [
        replace(entry, split=splits[entry.id], split_is_drawn=entry.id not in stated)
        for entry in entries
    ]


def volume_kind(entry: Entry) -> str | None:
    """The cell of the row's column `kind`, by which a leaderboard shows volumes apart."""
    return cell_of({name.casefold(): cell for name, cell in entry.metadata.items()}, "kind")


def _located(manifest: Path | str) -> Path:
    path = Path(manifest)
    if path.suffix or os.path.lexists(path):
        return path
    # These are slow to import.
    from neurolight.datasets.catalogue import DATASETS, names_dataset
    from neurolight.datasets.preparing import prepare

    if names_dataset(manifest):
        return prepare(str(manifest))
    remedy = suggest(path.name, DATASETS)
    remedy = remedy if remedy.endswith("?") else f"check the path, or {remedy}"
    raise InputError(f"{path}: is neither a file, a folder nor a dataset's name; {remedy}")


def _table(path: Path) -> Table:
    if path.is_dir():
        return Table({row["id"]: row for row in rows_of_folder(path)})
    # Columns of notes are often called `inverted` or `label_volume`.
    unguarded = "invert", "label_values", "ignore_values"
    return read_table(
        path, required="image", known=COLUMNS, mistaken=MISTAKEN_COLUMNS, unguarded=unguarded
    )


def _with_values(entry: Entry, given: Mapping[str, Any], *, replacing: bool) -> Entry:
    if entry.label is None or is_tracing(entry.label):
        return entry
    taken = {name: text for name, text in given.items() if replacing or not getattr(entry, name)}
    return replace(entry, **taken)


def _merged(first: Entry, entry: Entry, first_line: str) -> Entry:
    """Rows that differ only in their tracing are one volume."""
    labels, remedy = (*first.labels, *entry.labels), "give each row its own in the column 'id'"
    if first.image == entry.image and first.label and entry.label and len({*labels}) == len(labels):
        alike = replace(entry, label=first.label, other_labels=first.other_labels)
        are_tracings = all(map(is_tracing, labels))
        if are_tracings and replace(alike, metadata=first.metadata) == first:
            return replace(first, other_labels=labels[1:])
        remedy = (
            "rows that are tracings of one image must agree in their other cells"
            if are_tracings
            else "a volume has one mask, so join them, or if each is a whole label, " + remedy
        )
    raise InputError(f"the id {entry.id!r} is already used on {first_line}; {remedy}")
