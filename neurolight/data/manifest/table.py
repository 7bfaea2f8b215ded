"""CSV tables as spreadsheets save them and as people type them."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from io import StringIO
from pathlib import Path
from typing import NamedTuple

from neurolight.atomic import unescape_formula
from neurolight.errors import InputError
from neurolight.io.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 20
"""Rows. A title or a spreadsheet's `sep=;` may stand above the header."""


class Table(NamedTuple):
    """Each row's trimmed cells by column, under what a message calls that row.

    Attributes:
        decimal_commas: Whether 1,5 may be a number, as the cells have another delimiter.
    """

    rows: dict[str, dict[str, str]]
    decimal_commas: bool = False


def read_table(
    path: Path,
    *,
    required: str,
    known: Collection[str],
    mistaken: Mapping[str, str],
    unguarded: Collection[str] = (),
) -> Table:
    """Find the header and its delimiter, and read the rows below.

    Args:
        path: The file.
        required: The column by which the header and its delimiter are recognised.
        known: Columns that are found whatever their case and spaces, and guarded against
            misspelling. Others keep their names.
        mistaken: Names that people use in place of a known column, and that column.
        unguarded: Known columns whose near misses are kept as other columns.
    """
    text = read_text(path)
    rows = _rows(path, text, delimiter := _delimiter(path, text, required))
    line, header = next((row for row in rows if required in map(_plain, row[1])), (0, []))
    if not header:
        raise InputError(
            f"{path}: has all its columns in one quoted cell; split the text into columns"
        )
    names = [_plain(name) if _plain(name) in known else name for name in header]
    _check_header(f"{path}, line {line}", names, set(known) - set(unguarded), mistaken)
    table = {}
    for line, cells in rows:
        if cells == header:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: has {len(cells)} cells but the header has {len(names)}; "
                "put quotes around a value that holds the delimiter"
            )
        cells += [""] * (len(names) - len(cells))
        table[f"line {line}"] = {n: cell for n, cell in zip(names, cells, strict=False) if n}
    return Table(table, delimiter != ",")


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip("#\"' \t")).casefold()


def _delimiter(path: Path, text: str, required: str) -> str:
    lines = [line for line in text.split("\n") if line.strip()][:_HEADER_WITHIN]
    for line in lines:
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            if required in map(_plain, line.split(delimiter)) and not _is_comment(line):
                return delimiter
    found = f"its first line is {lines[0][:80]!r}" if lines else "it is empty"
    raise InputError(f"{path}: has no column {required!r} ({found}); add a header that names it")


def _is_comment(line: str) -> bool:
    return line == "#" or line.startswith("# ")


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = text.split("\n")
    start = 1
    try:
        for cells in reader:
            # The csv module lets a quote that never closes swallow all the rows below it.
            if (
                reader.line_num > start
                and "".join(lines[start - 1 : reader.line_num]).count('"') % 2
            ):
                raise csv.Error("a quote is not closed")
            cells = [unescape_formula(cell.strip()) for cell in cells]
            if any(cells) and not _is_comment(lines[start - 1]):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}; check the row's quotes") from error


def _check_header(
    where: str, names: list[str], known: Collection[str], mistaken: Mapping[str, str]
) -> None:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{where}: the column {name!r} appears twice; remove or rename one")
        if name in known:
            continue
        word = _plain(re.sub(r"[(\[].*", "", name))  # Without a unit in brackets.
        # Too many words are one letter away from a name as short as "id".
        nearest = get_close_matches(word, [c for c in known if len(c) > 2], n=1, cutoff=0.8)
        meant = mistaken.get(word) or next(iter(nearest), None)
        if meant and meant not in names:
            raise InputError(
                f"{where}: the column {name!r} is not known; did you mean {meant!r}? "
                f"To keep it as metadata, add an empty column {meant!r}"
            )
