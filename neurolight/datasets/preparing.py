"""Make a dataset once, in the cache, and hand out that copy for as long as it is intact."""

import json
import logging
import os
import shutil
from pathlib import Path
from typing import Any

from neurolight.atomic import move_into_place, writing
from neurolight.cache import cache_root, lock_entry, read_once
from neurolight.datasets.catalogue import find_dataset
from neurolight.datasets.dataset import Dataset, digest_content
from neurolight.datasets.origins import Origin
from neurolight.digests import digest_file
from neurolight.errors import InputError, LocatedError
from neurolight.io.formats import MANIFEST_FILE

log = logging.getLogger(__name__)

_RECORD = ".files.json"
_CREDIT = "README.txt"


def write_dataset(name: str, out: Path | str, *, overwrite: bool = False) -> Path:
    """Write a dataset into a folder as images, labels and a manifest, and return the manifest.

    Args:
        overwrite: Write into a folder that is not empty, and replace an earlier copy of this
            dataset there. Other files are kept.
    """
    out = Path(out)
    refuse_used_folder(out, overwrite=overwrite)
    cached = prepare(name)
    # The credit goes first, as it tells whose the files are. The manifest goes last, so that a
    # copy that is cut off does not look like a dataset.
    files = sorted(_recorded(cached)["files"], key=lambda f: (f != _CREDIT, f == MANIFEST_FILE))
    taken = [file for file in files if os.path.lexists(out / file)]
    if taken and not _holds_copy(out, name):
        raise InputError(
            f"{out / taken[0]}: is not from a copy of {name}, and would be replaced; "
            "move it away, or choose another folder"
        )
    for file in files:
        with writing(out / file, overwrite=True) as draft:
            shutil.copyfile(cached / file, draft)
    return out / MANIFEST_FILE


def _holds_copy(folder: Path, name: str) -> bool:
    credit = folder / _CREDIT
    return credit.is_file() and credit.read_bytes().startswith(f"{name}, version ".encode())


def refuse_used_folder(out: Path, *, overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file; give a folder for the dataset")
    if out.is_dir() and any(out.iterdir()) and not overwrite:
        raise InputError(f"{out}: is not empty; choose another folder or pass --overwrite")


def cached_folder(dataset: Dataset, cache: Path | None = None) -> Path:
    """Where the dataset is, or will be. The folder exists only once it is whole."""
    return cache_root(cache).absolute() / "datasets" / f"{dataset.name}-v{dataset.version}"


def prepare(name: str, cache: Path | None = None) -> Path:
    """The dataset's folder. Of several processes that ask at once, one makes it and the rest wait.

    Args:
        cache: By default $NEUROLIGHT_CACHE, or else the user's cache folder.
    """
    dataset = find_dataset(name)
    folder = cached_folder(dataset, cache)
    if _is_intact(folder, dataset):
        return folder
    with lock_entry(folder):
        if _is_intact(folder, dataset):
            return folder
        if folder.exists():
            log.warning("%s is damaged or out of date, so it is made again.", folder)
        # Under the lock one name is enough, and the next attempt clears what a kill has left.
        work = folder.with_name(f".{folder.name}.partial")
        shutil.rmtree(work, ignore_errors=True)
        try:
            move_into_place(_make(dataset, work, cache), folder)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror or error}); make room, or choose "
                "another cache with --data.cache or $NEUROLIGHT_CACHE"
            ) from error
        finally:
            shutil.rmtree(work, ignore_errors=True)
    return folder


def _make(dataset: Dataset, work: Path, cache: Path | None) -> Path:
    name, origin = dataset.name, dataset.source
    source, draft = work / "source", work / "draft"
    source.mkdir(parents=True)
    draft.mkdir()
    if isinstance(origin, Origin):
        log.info("Fetching %s from %s, once. %s", name, origin.shown_address, dataset.credit)
        origin.fetch(source)
    else:
        source = prepare(origin, cache) if origin else source
        log.info("Making %s, once. %s", name, dataset.credit if origin else f"{dataset.summary}.")
    try:
        dataset.write(source, draft)
    except InputError as error:
        if origin is None:
            raise
        cause = str(error)
        # The source's folder is about to be removed, so a file is named from within it.
        if isinstance(error, LocatedError) and (file := Path(error.place)).is_relative_to(source):
            cause = f"{file.relative_to(source)}: {error.fault}"
        raise InputError(
            f"{name}: its source is not laid out as expected ({cause}); nothing was kept, so "
            "report this, and meanwhile list its files in a manifest of your own"
        ) from error
    if dataset.content and (found := digest_content(draft)) != dataset.content:
        raise InputError(
            f"{name}: came out with the hash {found}, not {dataset.content}, so its scores would "
            "not compare with others'; this machine's numpy, scipy or image readers may differ "
            f"from ours, so copy {cached_folder(dataset, cache)} from a machine where it passes"
        )
    credit = f"{name}, version {dataset.version}: {dataset.summary}.\n{dataset.credit}\n"
    (draft / _CREDIT).write_text(credit, "utf-8")
    files = sorted(filter(Path.is_file, draft.rglob("*")))
    digests = {file.relative_to(draft).as_posix(): digest_file(file) for file in files}
    record = {"content": dataset.content or dataset.own_hash, "files": digests}
    (draft / _RECORD).write_text(json.dumps(record))
    return draft


def _recorded(folder: Path) -> dict[str, Any]:
    """The hashes that the `content` and each of the `files` had when the dataset was made."""
    return json.loads((folder / _RECORD).read_bytes())


def _is_intact(folder: Path, dataset: Dataset) -> bool:
    try:
        record = _recorded(folder)
        is_current = record["content"] == (dataset.content or dataset.own_hash)
        return (
            is_current
            and MANIFEST_FILE in record["files"]
            and all(
                read_once(digest_file, folder / name) == expected
                for name, expected in record["files"].items()
            )
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False
