"""What is known of a dataset before it is made, and the manifest that it ends as."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from neurolight.atomic import unescape_formula, write_rows
from neurolight.datasets.origins import Origin
from neurolight.digests import digest, digest_array
from neurolight.io import is_tracing, read_image, read_tracing
from neurolight.io.formats import MANIFEST_FILE

NO_STATED_TERMS = "none are stated, so ask the authors before you pass it on"
_FILE_COLUMNS = ("image", "label", "ignore")


@dataclass(frozen=True)
class Dataset:
    """A fixed set of images, labels and splits.

    Attributes:
        version: Rises whenever the content changes, so that an older copy is not used.
        counts: The number of volumes in each split.
        megabytes: Its size in the cache, roughly, where that is known.
        write: Takes the source's folder and an empty one, and fills that with images, labels and
            a manifest. It may move an origin's files.
        source: A repository, the name of the dataset that it is made from, or None if it is made
            from nothing.
        content: What `digest_content` must give, if that hash is known.
        own_hash: The hash of the content, where `write` checks one itself.
    """

    name: str
    version: int
    summary: str
    counts: Mapping[str, int]
    terms: str
    write: Callable[[Path, Path], object]
    megabytes: int | None = None
    citation: str | None = None
    source: Origin | str | None = None
    content: str | None = None
    own_hash: str | None = None

    @property
    def credit(self) -> str:
        """The terms and the citation, as sentences."""
        return f"Terms: {self.terms}." + (f" Cite {self.citation}." if self.citation else "")


def write_manifest(folder: Path, rows: Sequence[Mapping[str, str]]) -> None:
    write_rows(folder / MANIFEST_FILE, rows)


def read_rows(folder: Path) -> list[dict[str, str]]:
    """The rows that `write_manifest` wrote."""
    with (folder / MANIFEST_FILE).open(encoding="utf-8-sig", newline="") as file:
        return [{k: unescape_formula(x) for k, x in row.items()} for row in csv.DictReader(file)]


def digest_content(folder: Path) -> str:
    """Hash the rows, voxels and nodes, which do not depend on the library that wrote the files."""
    rows = read_rows(folder)
    files = [folder / row[column] for row in rows for column in _FILE_COLUMNS if row.get(column)]
    return digest(rows, [*map(_digest_values, files)])


def _digest_values(path: Path) -> list[str]:
    if not is_tracing(path):
        return [digest_array(read_image(path).voxels)]
    tree = read_tracing(path)
    return [digest_array(part) for part in (tree.points, tree.parents, tree.radii)]
