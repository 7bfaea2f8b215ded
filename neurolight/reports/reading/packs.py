"""Many runs' results in one file: a result.json on each line, compressed with gzip."""

import gzip
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neurolight.atomic import writing
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.reports.text import hide_paths
from neurolight.runs.result import Result

SUFFIX = ".jsonl.gz"
_CURVE_POINTS = 10
_MOST_LINES, _MOST_BYTES, _MOST_VALUES = 20_000, 2**28, 15_000_000
_LONGEST_LINE, _MOST_VALUES_A_LINE = 2**24, 500_000

_WEB_ADDRESS = re.compile(r"(\bhttps?://\S+)")
_OTHER_ROOT = re.compile(r"\b(?:smb|cifs|afp|nfs|sftp|ssh)://|\\\\\?\\(?:\w:)?|\b[A-Z]:(?=\w+\\)")
"""Those that `hide_paths` does not know: a share's address, and two of Windows."""
_HOME = re.compile(r"(?:\b(?i:home|users)[\\/]+|~(?=[a-z]\w*/))[^\s\\/]+(?: [A-Z][a-z]+)*")
"""Wherever it stands. Windows may name it in full, as in Ada Lovelace."""
_FILE = re.compile(r"(?<!\S)\S+\.[a-zA-Z]\w*")


def is_pack(path: Path) -> bool:
    """One that was unpacked counts too."""
    return path.name.lower().endswith((SUFFIX, SUFFIX.removesuffix(".gz")))


def read_lines(path: Path) -> Iterator[tuple[Path, bytes]]:
    """Each result's JSON, and a name for it such as runs.jsonl.gz:3."""
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            lines = iter(lambda: stream.readline(_LONGEST_LINE + 1), b"")
            for number, line in enumerate(_within_limits(path, lines), 1):
                if line.strip():
                    yield path.with_name(f"{path.name}:{number}"), line
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: is cut short or damaged ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def write_pack(path: Path, results: Iterable[Result], *, overwrite: bool = False) -> None:
    """Write the results without what only means something on the machine that ran them.

    The same results give the same bytes.
    """
    if not path.name.lower().endswith(SUFFIX):
        raise InputError(f"{path}: the name of a pack must end in {SUFFIX}")
    lines = sorted(f"{_portable(result).model_dump_json()}\n".encode() for result in results)
    content = b"".join(_within_limits(path, lines))
    with writing(path, overwrite=overwrite) as draft:
        draft.write_bytes(gzip.compress(content, mtime=0))


def _within_limits(path: Path, lines: Iterable[bytes]) -> Iterator[bytes]:
    size = values = 0
    for number, line in enumerate(lines, 1):
        size += len(line)
        values += (own := sum(map(line.count, (b",", b"[", b"{"))))
        for found, most, what in (
            (number, _MOST_LINES, "lines"),
            (len(line), _LONGEST_LINE, "bytes in a line"),
            (own, _MOST_VALUES_A_LINE, "values in a line"),
            (size, _MOST_BYTES, "bytes when unpacked"),
            (values, _MOST_VALUES, "values"),
        ):
            if found > most:
                raise InputError(
                    f"{path}: is over the limit of {most:,} {what}; share fewer runs in each pack"
                )
        yield line


def _portable(result: Result) -> Result:
    record = result.model_dump(mode="json")
    record["curves"] = {name: _thinned(points) for name, points in record["curves"].items()}
    for volume in record["volumes"]:
        volume.update(overlay=None, tree=None)
        volume.update({key: _as_name(volume[key]) for key in ("id", "group") if volume[key]})
    record["missing"] = list(map(_as_name, record["missing"]))
    return Result.model_validate(_without_paths(record))


def _without_paths(node: Any) -> Any:
    if isinstance(node, dict):
        return {_as_name(key): _without_paths(child) for key, child in node.items()}
    if isinstance(node, list):
        return [_without_paths(child) for child in node]
    return _hidden(node) if isinstance(node, str) else node


def _as_name(text: str) -> str:
    """As `_hidden`, for texts that must stay distinct."""
    return text if (short := _hidden(text)) == text else f"{short} {digest(text)[:6]}"


def _hidden(text: str) -> str:
    if "/" not in text and "\\" not in text:
        return text
    parts = _WEB_ADDRESS.split(text)
    return "".join(part if n % 2 else _cut(part) for n, part in enumerate(parts))


def _cut(text: str) -> str:
    text = hide_paths(_HOME.sub("home/…", _OTHER_ROOT.sub("/", text))).replace("home/…", "…")
    return _FILE.sub(lambda word: hide_paths(word[0], relative=True), text)


def _thinned(points: list[Any]) -> list[Any]:
    """Evenly spaced points of a curve, which end at its last."""
    return points[:: -(math.ceil(len(points) / _CURVE_POINTS) or 1)][::-1]
