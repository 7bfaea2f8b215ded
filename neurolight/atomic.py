"""Writing that leaves either the whole file or none."""

import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from neurolight.errors import InputError


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Raise if writing `path` would replace something. Call it before long work, too."""
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name or pass --overwrite")


def refuse_overlap(path: Path, source: Path) -> None:
    """Raise if writing `path` would replace its own input, or put something inside it."""
    target, origin = path.resolve(), source.resolve()
    if origin.is_relative_to(target):
        raise InputError(f"{source}: writing {path} would replace it; choose another name")
    if target.is_relative_to(origin):
        raise InputError(f"{path}: lies inside the image {source}; choose a name outside it")


@contextmanager
def writing(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move what is written there into place at the end.

    The name keeps the suffix, by which writers choose a format. It may become a folder, as
    for Zarr.
    """
    refuse_existing(path, overwrite=overwrite)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        move_into_place(draft, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error
    except RuntimeError as error:
        # HDF5 reports a failed write once more on closing, which hides the first report.
        # If the flush on closing is the first to fail, h5py gives the errno only in its text.
        cause = error.__context__
        if not isinstance(cause, OSError) and "errno" not in str(error):
            raise
        reason = os.strerror(cause.errno) if isinstance(cause, OSError) and cause.errno else error
        raise InputError(f"{path}: cannot be written ({reason})") from error
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        elif draft.exists():
            draft.unlink()


def write_text(path: Path, text: str, *, overwrite: bool = False) -> None:
    """Write UTF-8 text, with its line ends as they are."""
    with writing(path, overwrite=overwrite) as draft:
        draft.write_bytes(text.encode())


def write_csv(path: Path, text: str, *, overwrite: bool = False) -> None:
    """Excel reads a file as UTF-8 only if it starts with a byte order mark."""
    write_text(path, text if text.isascii() else f"\ufeff{text}", overwrite=overwrite)


def write_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    """A CSV file with a column for each key that any row has."""
    columns = dict.fromkeys(name for row in rows for name in row)
    writer = csv.DictWriter(text := io.StringIO(), list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_csv(path, text.getvalue())


def move_into_place(draft: Path, path: Path) -> None:
    """Give a finished file or folder its name."""
    if not (draft.is_dir() and path.is_dir()):
        draft.replace(path)
        return
    # A rename cannot replace a folder, so the old one steps aside until the new one stands.
    old = path.rename(draft.with_name(f".old{draft.name}"))
    draft.rename(path)
    shutil.rmtree(old)
