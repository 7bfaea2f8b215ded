"""Writing that leaves either the whole file or none."""

import csv
import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from neurolight.errors import InputError

_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_ZARR_ENTRY = re.compile(r"zarr\.json|\.z(group|array|attrs|metadata)|\.DS_Store|(c|\d+)(\.\d+)*")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# A manifest's reader takes "# " for a comment. Apostrophes count so that escaping can be undone.
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?\Z)['\s]*([=+@-]|#( |\Z))")


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Raise if writing `path` would replace something. Call it before long work, too."""
    if path.suffix.lower() == ".zarr":
        _refuse_other_folder(path)
    _refuse_taken(path, overwrite=overwrite)


def _refuse_taken(path: Path, *, overwrite: bool) -> None:
    _put_back(path)
    if os.path.lexists(path) and not overwrite:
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
    _refuse_taken(path, overwrite=overwrite)
    draft = _draft_of(path)
    with naming_write_faults(path):
        try:
            make_folders(path.parent)
            yield draft
            _refuse_taken(path, overwrite=overwrite)  # another program may have written it since
            move_into_place(draft, path)
        finally:
            remove(draft)


@contextmanager
def naming_write_faults(path: Path, remedy: str = "") -> Iterator[None]:
    """Turn a failure to write, as on a full disk, into one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = lack_of_room(error) or _system_fault(error)
        if not reason:
            raise
        ending = f"; {remedy}" if remedy else ""
        raise InputError(f"{path}: cannot be written ({reason}){ending}") from error


def _system_fault(error: BaseException) -> str | None:
    """HDF5 reports a failed write once more on closing, which hides the first report."""
    if isinstance(error, RuntimeError) and isinstance(error.__context__, OSError):
        error = error.__context__
    if isinstance(error, OSError):
        return error.strerror or str(error)
    return str(error) if isinstance(error, RuntimeError) and "errno" in str(error) else None


def lack_of_room(error: BaseException | None) -> str | None:
    """The system's words for it, if a full disk or a quota is behind an error."""
    if error is None:
        return None
    # If the flush on closing is the first to fail, h5py gives the errno only in its text.
    for number in _NO_ROOM:
        if getattr(error, "errno", None) == number or f"errno = {number}," in str(error):
            return os.strerror(number)
    return lack_of_room(error.__context__)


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
    lines = [columns, *([row.get(name) or "" for name in columns] for row in rows)]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows(map(escape_formula, line) for line in lines)
    write_csv(path, text.getvalue())


def escape_formula(text: str) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe in front."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape_formula(cell: str) -> str:
    """The text that `escape_formula` was given."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def move_into_place(draft: Path, path: Path) -> None:
    """Give a finished file or folder its name, so that after a power cut it has it and is whole."""
    if draft.is_dir() and _is_zarr(draft):
        _refuse_other_folder(path)
    flush(*draft.rglob("*"), draft)
    if not (draft.is_dir() and path.is_dir()):
        draft.replace(path)
        flush(path.parent)
        return
    # A rename cannot replace a folder, so the old one steps aside until the new one stands.
    _discard(_aside(path))
    try:
        path.rename(_aside(path))
        draft.rename(path)
    finally:
        _put_back(path)
    flush(path.parent)
    _discard(_aside(path))


def make_folders(folder: Path) -> None:
    """Make a folder and those above it, so that they survive a power cut."""
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    flush(*(each.parent for each in missing))


def flush(*paths: Path) -> None:
    """Wait until these files' bytes, and the names in these folders, are on the disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        except PermissionError:  # Windows opens no folder, and a drop box cannot be read
            continue
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
                raise
        finally:
            os.close(descriptor)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there. What a link points to is left alone."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")


def _aside(path: Path) -> Path:
    return path.parent / f".{path.name}.replaced"


def _put_back(path: Path) -> None:
    """Undo the first of a folder's two renames, if the second has not followed."""
    if os.path.lexists(_aside(path)) and not os.path.lexists(path):
        _aside(path).rename(path)


def _discard(folder: Path) -> None:
    """Under another name, so that what a kill leaves of it is never put back."""
    if os.path.lexists(folder):
        remove(folder.rename(_draft_of(folder)))


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _ZARR_METADATA)


def _refuse_other_folder(path: Path) -> None:
    """A Zarr store replaces a whole folder, so that folder must hold nothing else."""
    is_store = path.is_dir() and _is_zarr(path)
    for entry in sorted(path.iterdir()) if path.is_dir() else ():
        if not (is_store and (_ZARR_ENTRY.fullmatch(entry.name) or _is_zarr(entry))):
            raise InputError(
                f"{path}: holds {entry.name}, which is no part of a Zarr store and would be "
                "deleted; move that away, or choose another name"
            )
