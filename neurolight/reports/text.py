"""Users' text and settings in a form that can be shown, and paths cut to their last parts.

A page with cut paths tells nothing of the machine that built it.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from neurolight.config.keys import as_text

_SEPARATOR = r"[\\/]+"
_WORD = r"""(?:[^\s\\/<>"|:]|:(?=\w))+"""
_LATER_WORD = r"""(?!['(]?(?:~\w*|\.\.?)[\\/])[^\s\\/<>"|:=]+"""
# A folder's name may hold spaces. The last part needs no such guess, as it is kept.
_FOLDERS = rf"(?:{_WORD}(?: {_LATER_WORD}){{0,6}}{_SEPARATOR})"
_ROOT = r"(?:file:/+(?:[A-Za-z]:)?|[A-Za-z]:(?!//)|~\w*|\.\.?)?"
_ROOTED = re.compile(
    r"(?<![\w\\/<…)\]}.])(?<!:(?=//))"
    rf"(?:{_ROOT}{_SEPARATOR}{_FOLDERS}+|[A-Z]:\\+){_WORD}"
)
_UNROOTED = rf"(?:[\w=,.+-]+{_SEPARATOR}){{2,}}{_WORD}"
_RELATIVE = re.compile(rf"(?<![^\s'\"(=]){_UNROOTED}")
_ASSIGNED = re.compile(rf"(?<=\w=){_UNROOTED}")
# A sweep names a cell's folder after its values, with _ for each separator, and then a hash.
_IN_A_CELL_NAME = re.compile(r"(?<==)(?:[A-Z]|\.\.)?_[\w.+-]+(?=[\w=,.+-]{0,100}-[0-9a-f]{6}\b)")
_SAYS_LITTLE = re.compile(
    r"(?:result|cell)\.json|manifest\.csv|config\.yaml|\w+\.ckpt|checkpoints|(?:seed|fold)-\d+"
)
_HOMES = ("home", "users")


def printable(text: str) -> str:
    """One line, with control characters and undecodable bytes spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def count(n: int, noun: str) -> str:
    """As in '1 run' and '5,000 runs'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def flatten_as_text(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Each setting of a nested config as text, by its full key with `init_args`."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            flat.update(flatten_as_text(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = as_text(value)
    return flat


def shorten_keys(keys: Collection[str]) -> dict[str, str]:
    """The shortest ending of each dotted key that no other key shares."""
    parts = {
        key: [part for part in key.split(".") if part not in ("init_args", "class_path")]
        for key in keys
    }
    endings = {
        key: [".".join(words[start:]) for start in reversed(range(len(words)))]
        for key, words in parts.items()
    }
    uses = Counter(ending for options in endings.values() for ending in options)
    return {
        key: next((ending for ending in options if uses[ending] == 1), key)
        for key, options in endings.items()
    }


def parts_below_home(path: str) -> list[str]:
    """The parts of a POSIX or Windows path, without a user's home folder and what leads to it."""
    parts = _parts(path)
    homes = [at for at, part in enumerate(parts[:-1]) if part.lower() in _HOMES]
    return parts[homes[0] + 2 :] if homes else parts


def last_parts(path: str) -> str:
    """A path's last part, after as many folders as it takes to tell which file is meant.

    As in 'weights.pt', but 'waveunet/seed-0/result.json'. A user's home folder is never named.
    """
    own = parts_below_home(path)
    start = max(len(own) - 1, 0)
    while start and _SAYS_LITTLE.match(own[start]):
        start -= 1
    kept = [_IN_A_CELL_NAME.sub("…", part) for part in own[start:]]
    return "/".join(kept if len(kept) == len(_parts(path)) else ["…", *kept])


def hide_paths(text: str, *, relative: bool = False) -> str:
    """Cut each POSIX or Windows path in a text to its last parts. Web addresses stay.

    Args:
        relative: Cut relative paths wherever they stand, and not only after a key and =. In a
            user's own prose, a/b/c is seldom a path.
    """
    if "/" not in text and "\\" not in text:
        return text
    text = _ROOTED.sub(lambda match: last_parts(match[0]), text)
    text = (_RELATIVE if relative else _ASSIGNED).sub(lambda match: last_parts(match[0]), text)
    return _IN_A_CELL_NAME.sub("…", text) if relative else text


def shown(text: str) -> str:
    """Any text as the page shows it: on one line, and with its paths cut."""
    return printable(hide_paths(text))


def _parts(path: str) -> list[str]:
    return [part for part in re.split(_SEPARATOR, path) if part]
