"""Which file of another tool's output belongs to which volume."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from neurolight import io
from neurolight.data.manifest.entry import SPLIT_WORDS, Entry
from neurolight.data.manifest.listing import folded, visible
from neurolight.digests import file_name
from neurolight.errors import InputError, name_some
from neurolight.io.formats import FOREIGN_TRACINGS, bare_name, has_swc_twin, suffix_of

log = logging.getLogger(__name__)

_NAMES: tuple[Callable[[Entry], str], ...] = (
    lambda entry: entry.id,
    lambda entry: file_name(entry.id),
    lambda entry: folded(entry.id),
    lambda entry: folded(bare_name(entry.image)),
    lambda entry: folded(bare_name(entry.image)).removesuffix("_0000"),  # nnU-Net's input
)
"""What a file may call a volume. An earlier kind of name outranks a later one."""

_APP2_DRAFT = "_ini.swc"


def find_outputs(
    folder: Path, entries: Sequence[Entry], wanted: Sequence[str] = ()
) -> tuple[dict[str, Path], dict[str, Path]]:
    """The tracings and the images in a folder, by the id of the volume that each is of.

    Args:
        wanted: Ids. If one has no file, while a file that may be its own is left out, this raises.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give the one that holds the tool's output")
    names = _ids_by_name(entries)
    tracings: dict[str, Path] = {}
    images: dict[str, Path] = {}
    unused: list[Path] = []
    unread: dict[str, str] = {}
    for path in _listed(folder):
        if (suffix := suffix_of(path, FOREIGN_TRACINGS)) and (owner := owner_of(path.name, names)):
            log.info("Left out %s, as it %s", path.name, FOREIGN_TRACINGS[suffix])
            unread[owner] = f"{path}: {FOREIGN_TRACINGS[suffix]}"
            continue
        if has_swc_twin(path):
            log.info("Left out %s, as the SWC file of its name is read", path.name)
            continue
        if not _may_be_output(path) or (owner := owner_of(bare_name(path), names)) is None:
            unused.append(path)
            continue
        found = tracings if tracings_at(path) else images
        if (first := found.setdefault(owner, path)) != path:
            raise InputError(f"{path}: is a second file for {owner}, beside {first}; remove one")
    suffixes = {path.suffix for path in (*tracings.values(), *images.values())}
    strays = [path for path in unused if path.suffix in suffixes and _may_be_output(path)]
    for name in (name for name in wanted if name not in tracings and name not in images):
        if name in unread:
            raise InputError(unread[name])
        if strays:
            raise InputError(
                f"{strays[0]}: is named after no volume, while {name} has no file and would count "
                "as empty; name it by its volume's id, or take it out of the folder"
            )
    if unused:
        listed = name_some((path.name for path in unused), most=10)
        log.info("Left out, as they are no volume's output: %s", listed)
    return tracings, images


def tracings_at(path: Path) -> list[Path]:
    """A tracing itself, or those of a folder that has one for each neuron and no slices."""
    files = visible(path) if path.is_dir() else [path]
    tracings = [file for file in files if io.is_tracing(file) and _may_be_output(file)]
    return tracings if len(tracings) >= sum(map(io.is_image, files)) else []


def _listed(folder: Path) -> Iterator[Path]:
    """What lies in the folder, and in subfolders that are named for a split."""
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.name.casefold() in SPLIT_WORDS:
            yield from _listed(path)
        elif not path.name.startswith("."):
            yield path


def _may_be_output(path: Path) -> bool:
    """A tool that crashes may leave an empty file."""
    if not path.is_file():
        return path.is_dir()
    is_known = io.is_tracing(path) or io.is_image(path)
    return is_known and path.stat().st_size > 0 and not path.name.endswith(_APP2_DRAFT)


def _ids_by_name(entries: Sequence[Entry]) -> dict[str, str]:
    """The ids, by each name that points to one volume alone."""
    names: dict[str, str] = {}
    for name_of in _NAMES:
        holders = defaultdict(list)
        for entry in entries:
            holders[name_of(entry)].append(entry.id)
        names = {name: ids[0] for name, ids in holders.items() if len(ids) == 1} | names
    return names


def owner_of(stem: str, names: dict[str, str]) -> str | None:
    """Tools add to a name, as in OP_5.tif_x3_y4_z5_app2. A mere number would make it another's."""
    stem = unicodedata.normalize("NFC", stem)
    ends = [len(stem), *(cut.start() for cut in re.finditer(r"[\W_]+(?=\d*[^\W\d_])", stem))]
    starts = (stem[:end] for end in sorted(ends, reverse=True))
    spellings = (name for start in starts for name in (start, folded(start)))
    return next((names[name] for name in spellings if name in names), None)
