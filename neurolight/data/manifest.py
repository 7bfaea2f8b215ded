"""The manifest: a CSV file with one row for each volume of a dataset."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeVar

from neurolight.data.entry import SPLIT_WORDS, Entry, Split
from neurolight.data.layouts import rows_of_folder
from neurolight.data.splits import assign_fold, assign_splits
from neurolight.data.table import may_have_decimal_commas, read_table
from neurolight.errors import InputError, suggest
from neurolight.io.formats import MANIFEST_FILE, bare_name
from neurolight.io.image import parse_channels

T = TypeVar("T")

_SPACINGS = ("spacing_z", "spacing_y", "spacing_x")
_COLUMNS = (
    *("id", "image", "label", "soma", "ignore", "split", "group"),
    *(*_SPACINGS, "label_units", "flip_y", "channel", "axes", "invert"),
)
_MISTAKEN_COLUMNS = {
    name: column
    for column, names in {
        "label": "mask masks swc tracing label_path label_file",
        "ignore": "ignore_mask ignore_path ignore_file",
        "split": "subset partition",
        "label_units": "unit units",
        "flip_y": "flip y_flip",
        **{
            f"spacing_{axis}": f"{axis}_spacing spacing_{axis}_um voxel_size_{axis}"
            for axis in "zyx"
        },
    }.items()
    for name in names.split()
}
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "none", "null", "-")

_UNITS: dict[str, Literal["voxel", "um"]] = {
    **dict.fromkeys(("voxel", "voxels", "pixel", "pixels", "px"), "voxel"),
    # Folding the case turns the micro sign into this Greek mu.
    **dict.fromkeys(("um", "\u03bcm", "micron", "microns", "micrometre", "micrometer"), "um"),
}
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0"), False),
}


def read_manifest(
    path: Path | str, *, split_seed: int = 0, folds: int | None = None, fold: int = 0
) -> list[Entry]:
    """Read the rows in their order, and give those without a split a seeded one.

    `path` may also be a folder that holds a manifest.csv, or has a known layout. Where no
    such path exists it may be a dataset's name, such as "sim-3d".
    Images must exist. Labels and ignore masks are not looked at until they are read.

    Args:
        folds: Cross-validate with this many folds, in place of the manifest's own splits.
        fold: The one to test, from 0.
    """
    path = _located(path)
    if (path / MANIFEST_FILE).is_file():
        path /= MANIFEST_FILE
    if path.is_dir():
        folder, rows = path, {row["id"]: row for row in rows_of_folder(path)}
    else:
        # Manifests from before `invert` may keep notes in a column such as `inverted`.
        table = read_table(
            path, required="image", known=_COLUMNS, mistaken=_MISTAKEN_COLUMNS, unguarded=["invert"]
        )
        folder, rows = path.parent, {f"line {line}": row for line, row in table.items()}
    if not rows:
        raise InputError(f"{path}: lists no images; add a row for each below the header")
    decimal_commas = path.is_file() and may_have_decimal_commas(path, required="image")
    entries = []
    stated: dict[str, Split] = {}
    line_of_id: dict[str, str] = {}
    for line, row in rows.items():
        source = f"{path}, {line}"
        try:
            entry = _entry(row, folder.absolute(), source, decimal_commas)
            if split := _choice(row, "split", SPLIT_WORDS):
                stated[entry.id] = split
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        if (first := line_of_id.setdefault(entry.id, line)) != line:
            raise InputError(
                f"{source}: the id {entry.id!r} is already used on {first}; "
                "give each row its own in the column 'id'"
            )
        entries.append(entry)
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
    """The row's `kind`. It stays among the metadata, where programs have always found it."""
    return _cell({name.casefold(): cell for name, cell in entry.metadata.items()}, "kind")


def _located(manifest: Path | str) -> Path:
    path = Path(manifest)
    if path.suffix or os.path.lexists(path):
        return path
    # These are slow to import, and a dataset's check reads a manifest in turn.
    from neurolight.data.named import named_manifest
    from neurolight.datasets.catalogue import DATASETS, names_dataset

    if names_dataset(manifest):
        return named_manifest(str(manifest))
    remedy = suggest(path.name, DATASETS)
    remedy = remedy if remedy.endswith("?") else f"check the path, or {remedy}"
    raise InputError(f"{path}: is neither a file, a folder nor a dataset's name; {remedy}")


def _entry(row: Mapping[str, str], folder: Path, source: str, decimal_commas: bool) -> Entry:
    image = _path(row, "image", folder)
    if image is None:
        raise InputError("the image is missing; name a file or a folder of slices")
    if not os.path.exists(image):  # noqa: PTH110 - Path.exists raises for a name too long.
        raise InputError(f"the image {image} does not exist; paths start at the manifest's folder")
    spacing = tuple(_spacing(row, column) for column in _SPACINGS)
    if (spacing[1] is None) != (spacing[2] is None):
        raise InputError("only one of spacing_y and spacing_x is given; give both or neither")
    channels = _channels(row, decimal_commas)
    return Entry(
        id=_cell(row, "id") or _stem(image),
        image=image,
        split="train",
        label=_path(row, "label", folder),
        soma=_path(row, "soma", folder),
        ignore=_path(row, "ignore", folder),
        group=_cell(row, "group"),
        spacing=spacing,
        label_units=_choice(row, "label_units", _UNITS) or "voxel",
        units_are_given=_cell(row, "label_units") is not None,
        flip_y=_choice(row, "flip_y", _TRUTHS) or False,
        channel=channels[0] if channels else None,
        other_channels=channels[1:],
        invert=_choice(row, "invert", _TRUTHS) or False,
        axes=_cell(row, "axes"),
        metadata={name: cell for name, cell in row.items() if name not in _COLUMNS},
        source=source,
    )


def _cell(row: Mapping[str, str], column: str) -> str | None:
    cell = row.get(column, "")
    return None if cell.casefold() in _NO_VALUE else cell


def _stem(image: Path) -> str:
    is_slices = image.is_dir() and image.suffix.lower() != ".zarr"
    return image.name if is_slices else bare_name(image)


def _path(row: Mapping[str, str], column: str, folder: Path) -> Path | None:
    if (cell := _cell(row, column)) is None:
        return None
    path = folder / os.path.expanduser(cell.replace("\\", "/"))  # noqa: PTH111 - never raises.
    if cell.isascii():
        return path
    # macOS may store an accent apart from its letter, where the manifest has them as one.
    spellings = [str(path), *(unicodedata.normalize(form, str(path)) for form in ("NFC", "NFD"))]
    return Path(next(filter(os.path.exists, spellings), path))


def _choice(row: Mapping[str, str], column: str, choices: Mapping[str, T]) -> T | None:
    if (cell := _cell(row, column)) is None:
        return None
    if cell.casefold() not in choices:
        usual = {value: word for word, value in reversed(list(choices.items()))}
        raise InputError(f"{column} cannot be {cell!r}; {suggest(cell, usual.values())}")
    return choices[cell.casefold()]


def _spacing(row: Mapping[str, str], column: str) -> float | None:
    if (cell := _cell(row, column)) is None:
        return None
    try:
        size = float(cell.replace(",", "."))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise InputError(f"{column} cannot be {cell!r}; give micrometres above 0, such as 0.33")
    return size


def _channels(row: Mapping[str, str], decimal_commas: bool) -> tuple[int, ...]:
    if (cell := _cell(row, "channel")) is None:
        return ()
    channels = parse_channels(cell)
    # A spreadsheet may write channel 1 as 1.0, or as 1,0.
    if (decimal_commas or not channels) and (match := re.fullmatch(r"(\d{1,9})[.,]0*", cell)):
        return (int(match[1]),)
    if channels is None:
        raise InputError(
            f"channel cannot be {cell!r}; give its number, counted from 0, or different "
            "numbers with spaces between them"
        )
    return channels
