"""The cells of a manifest's row, and the entry that they describe."""

import glob
import logging
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, TypeVar

from neurolight.data.labels.mask_values import Values
from neurolight.data.manifest.entry import SPLIT_WORDS, Entry, Split
from neurolight.data.manifest.listing import visible, without_exported
from neurolight.errors import InputError, name_some, suggest
from neurolight.io import is_image, is_tracing
from neurolight.io.formats import FOREIGN_TRACINGS, bare_name, suffix_of
from neurolight.io.images.containers import is_stored, outermost
from neurolight.io.images.image import parse_channels

log = logging.getLogger(__name__)

T = TypeVar("T")

_SPACINGS = ("spacing_z", "spacing_y", "spacing_x")
COLUMNS = (
    *("id", "image", "label", "soma", "ignore", "split", "group"),
    *(*_SPACINGS, "label_units", "flip_y", "channel", "axes", "invert"),
    *("label_values", "ignore_values"),
)
MISTAKEN_COLUMNS = {
    name: column
    for column, names in {
        "label": "mask masks swc tracing label_path label_file",
        "ignore": "ignore_mask ignore_path ignore_file",
        "label_values": "label_value labels_values mask_value mask_values foreground_values",
        "ignore_values": "ignore_value ignored_values ignored_value ignore_label ignore_index",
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


def entry_of(row: Mapping[str, str], folder: Path, source: str, decimal_commas: bool) -> Entry:
    """The row's volume, still without its split."""
    if not (images := _paths(row, "image", folder)):
        raise InputError("the image is missing; name a file or a folder of slices")
    for path in images:
        if not is_stored(path):
            raise InputError(
                f"the image {path} does not exist; paths start at the manifest's folder"
            )
    image, labels = images[0], _labels(row, folder)
    spacing = tuple(_spacing(row, column) for column in _SPACINGS)
    if (spacing[1] is None) != (spacing[2] is None):
        raise InputError("only one of spacing_y and spacing_x is given; give both or neither")
    channels = _channels(row, decimal_commas)
    if images[1:] and max(channels := channels or tuple(range(len(images)))) >= len(images):
        raise InputError(f"has no channel {max(channels)}; choose from 0 to {len(images) - 1}")
    return Entry(
        id=cell_of(row, "id") or _stem(image),
        image=image,
        split="train",
        label=labels[0] if labels else None,
        soma=_path(row, "soma", folder),
        ignore=_path(row, "ignore", folder),
        group=cell_of(row, "group"),
        spacing=spacing,
        label_units=_choice(row, "label_units", _UNITS) or "voxel",
        units_are_given=cell_of(row, "label_units") is not None,
        flip_y=_choice(row, "flip_y", _TRUTHS) or False,
        channel=channels[0] if channels else None,
        other_channels=channels[1:],
        invert=_choice(row, "invert", _TRUTHS),
        axes=cell_of(row, "axes"),
        label_values=_values(row, "label_values", decimal_commas),
        ignore_values=_values(row, "ignore_values", decimal_commas),
        other_labels=tuple(labels[1:]),
        other_images=tuple(images[1:]),
        metadata={name: cell for name, cell in row.items() if name not in COLUMNS},
        source=source,
    )


def stated_split(row: Mapping[str, str]) -> Split | None:
    return _choice(row, "split", SPLIT_WORDS)


def cell_of(row: Mapping[str, str], column: str) -> str | None:
    cell = row.get(column, "")
    return None if cell.casefold() in _NO_VALUE else cell


def with_ids(rows: Mapping[str, dict[str, str]], folder: Path) -> dict[str, dict[str, str]]:
    """Give ids to the images inside containers, where their own short names would clash.

    They are named after their files if that parts them, and else after their whole paths.
    """
    found = {n: _paths(row, "image", folder) for n, row in rows.items() if not cell_of(row, "id")}
    images = {line: paths[0] for line, paths in found.items() if paths and is_stored(paths[0])}
    names = {image: _stem(image) for image in images.values()}
    inside = {image: file for image in names if (file := outermost(image)) != image}
    for whole in False, True:
        taken = Counter(names.values())
        if all(taken[names[image]] == 1 for image in inside):
            break
        for image, file in inside.items():
            names[image] = "_".join([bare_name(file), *image.relative_to(file).parts * whole])
    ids = {line: {"id": names[image]} for line, image in images.items() if image in inside}
    return {line: row | ids.get(line, {}) for line, row in rows.items()}


def _stem(image: Path) -> str:
    is_slices = image.is_dir() and image.suffix.lower() != ".zarr"
    return image.name if is_slices else bare_name(image)


def _path(row: Mapping[str, str], column: str, folder: Path) -> Path | None:
    return None if (cell := cell_of(row, column)) is None else _located(cell, folder)


def _paths(row: Mapping[str, str], column: str, folder: Path) -> list[Path]:
    """A cell may list several, with semicolons or bars between them."""
    if (cell := cell_of(row, column)) is None:
        return []
    if os.path.lexists(whole := _located(cell, folder)):
        return [whole]
    parts = [_located(part.strip(), folder) for part in re.split(r"[;|]", cell) if part.strip()]
    return parts or [whole]


def _labels(row: Mapping[str, str], folder: Path) -> list[Path]:
    labels = [found for path in _paths(row, "label", folder) for found in _tracings_at(path)]
    if labels[1:] and (mask := next((path for path in labels if not is_tracing(path)), None)):
        raise InputError(
            f"the label is {len(labels)} files, and {mask.name} is no tracing; "
            "name several tracings, or one mask, or the folder of a mask's slices"
        )
    return list(dict.fromkeys(labels))


def _tracings_at(path: Path) -> list[Path]:
    """Those of a folder, or all that a pattern matches. Any other path stands for itself."""
    if "*" in path.name and not os.path.lexists(path):
        matches = sorted(glob.glob(path.name, root_dir=path.parent))  # noqa: PTH207 - no dot files.
        return [path.parent / name for name in matches] or [path]
    files = visible(path)
    tracings = without_exported([*filter(is_tracing, files)])
    if not tracings or len(tracings) < sum(map(is_image, files)):
        return [path]
    others, names = [file for file in files if file not in tracings], {*map(bare_name, tracings)}
    for file in others:
        # An .xml or a .dat may be anything, and an .ano only lists other files.
        suffix = suffix_of(file, FOREIGN_TRACINGS) or ".xml"
        if suffix not in (".xml", ".dat", ".ano") and file.name[: -len(suffix)] not in names:
            raise InputError(f"the label would lack {file}, which {FOREIGN_TRACINGS[suffix]}")
    if others:
        listed = name_some(file.name for file in others)
        log.warning("%s: only its tracings are the label, and not %s", path, listed)
    return tracings


def _values(row: Mapping[str, str], column: str, decimal_commas: bool) -> str | None:
    cell = cell_of(row, column)
    if cell and decimal_commas and re.fullmatch(r"[1-9]\d*,0+|0,\d+\+", cell):
        raise InputError(
            f"{column} {cell!r} may be one number or two; write a decimal point, or a space"
        )
    Values.parse(cell, column)
    return cell


def _located(cell: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(cell.replace("\\", "/"))  # noqa: PTH111 - never raises.
    if cell.isascii():
        return path
    # macOS may store an accent apart from its letter, where the manifest has them as one.
    spellings = [str(path), *(unicodedata.normalize(form, str(path)) for form in ("NFC", "NFD"))]
    return Path(next(filter(is_stored, map(Path, spellings)), path))


def _choice(row: Mapping[str, str], column: str, choices: Mapping[str, T]) -> T | None:
    if (cell := cell_of(row, column)) is None:
        return None
    if cell.casefold() not in choices:
        usual = {value: word for word, value in reversed(list(choices.items()))}
        raise InputError(f"{column} cannot be {cell!r}; {suggest(cell, usual.values())}")
    return choices[cell.casefold()]


def _spacing(row: Mapping[str, str], column: str) -> float | None:
    if (cell := cell_of(row, column)) is None:
        return None
    try:
        size = float(cell.replace(",", "."))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise InputError(f"{column} cannot be {cell!r}; give micrometres above 0, such as 0.33")
    return size


def _channels(row: Mapping[str, str], decimal_commas: bool) -> tuple[int, ...]:
    if (cell := cell_of(row, "channel")) is None:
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
