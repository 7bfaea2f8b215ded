"""What a dataset's folders hold, and what their names say of it."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from neurolight.errors import InputError
from neurolight.io import is_image, is_tracing
from neurolight.io.formats import bare_name, has_swc_twin
from neurolight.io.text import read_text

ROLES = {
    "image": "image imagestack img volume vol stack raw original input",
    # Of several folders the earlier is the label, as a tracing says more than its mask.
    "label": "label goldstandardreconstruction swc tracing trace reconstruction mask groundtruth "
    "gt annotation segmentation seg lbl",
    "soma": "soma somata",
    "ignore": "ignore",
}
"""For each column of a manifest, what people call its folder or add to its files' names."""

_ROLE_OF = {
    form: role for role, words in ROLES.items() for w in words.split() for form in (w, f"{w}s")
}
_SYSTEM_FILES = ("Thumbs.db", "desktop.ini", "__MACOSX", "@eaDir")
_OWN_FORMATS = (".asc", ".lsm", ".nd2", ".lif", ".czi", ".ims", ".nrrd", ".nhdr")


def visible(folder: Path) -> list[Path]:
    """What it holds, but for hidden files and a system's own. Nothing, if it is no folder.

    Of a.asc and its export a.swc, only the export is listed.
    """
    try:
        entries = list(folder.iterdir())
    except PermissionError as error:
        raise InputError(f"{folder}: cannot be listed; check its rights") from error
    except OSError:
        return []
    shown = (p for p in entries if p.name[0] != "." and p.name not in _SYSTEM_FILES)
    return sorted(path for path in shown if not has_swc_twin(path))


def subfolders(folder: Path) -> list[Path]:
    """Its folders, without those that are images themselves, such as Zarr stores."""
    return [path for path in visible(folder) if path.is_dir() and not is_image(path)]


def is_readable(path: Path) -> bool:
    return is_image(path) or is_tracing(path)


def without_exported(paths: Sequence[Path]) -> list[Path]:
    """Without a microscope's or a tracer's own file where its export lies beside it."""

    def twin(path: Path) -> tuple[Path, str, bool]:
        return path.parent, bare_name(path), is_tracing(path)

    own = {path for path in paths if path.suffix.lower() in _OWN_FORMATS}
    exports = {twin(path) for path in paths if path not in own and is_readable(path)}
    return [path for path in paths if path not in own or twin(path) not in exports]


def child(folder: Path, name: str) -> Path | None:
    """The entry of this name, in any case and spacing."""
    return next((path for path in visible(folder) if plain(path.name) == plain(name)), None)


def folders_for(role: str, folder: Path) -> list[Path]:
    """The subfolders whose whole names say that they hold images, or labels, the best first."""
    rank = {word: number for number, word in enumerate(_ROLE_OF) if _ROLE_OF[word] == role}
    found = [path for path in subfolders(folder) if plain(path.name) in rank]
    # Each plural follows its singular in `rank`, and `^ 1` swaps them: images/ outranks image/.
    return sorted(found, key=lambda path: rank[plain(path.name)] ^ 1)


def listed_names(path: Path) -> list[str]:
    """The lines of a list of files, each once."""
    lines = (line.strip().replace("\\", "/").strip("/") for line in read_text(path).splitlines())
    return list(dict.fromkeys(line for line in lines if line and not line.startswith("#")))


def folded(name: str) -> str:
    """In lower case, and with accents in one Unicode form."""
    return unicodedata.normalize("NFC", name).casefold()


def plain(name: str) -> str:
    """Without case, spaces, dashes and underscores."""
    return re.sub(r"[\s_-]+", "", folded(name))


def words_of(name: str) -> list[str]:
    """Its words in lower case, and its numbers without leading zeros."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", name)).casefold()
    spaced = re.sub(r"ground[\s_-]+truth", "groundtruth", spaced)
    return [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", spaced)]


def role_in(name: str) -> str | None:
    """The column that a word of it names. `ignore_mask` is no label, and `image_mask` is one."""
    roles = {_ROLE_OF.get(plain(name)), *map(_ROLE_OF.get, words_of(name))}
    return next((role for role in reversed(ROLES) if role in roles), None)


def subject_of(path: Path) -> tuple[str, ...]:
    """The words of its name that name no column: the same for img_01.tif and mask-1.tif."""
    return tuple(word for word in words_of(bare_name(path)) if word not in _ROLE_OF)
