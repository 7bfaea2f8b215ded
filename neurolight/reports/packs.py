"""Many runs' results in one file: a result.json on each line, compressed with gzip."""

import gzip
import math
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neurolight.atomic import writing
from neurolight.errors import InputError
from neurolight.reports.text import hide_paths
from neurolight.runs.result import Result

SUFFIX = ".jsonl.gz"
_CURVE_POINTS = 10
_LONGEST_LINE = 1 << 28


def is_pack(path: Path) -> bool:
    """One that was unpacked counts too."""
    return path.name.lower().endswith((SUFFIX, SUFFIX.removesuffix(".gz")))


def read_lines(path: Path) -> Iterator[tuple[Path, bytes]]:
    """Each result's JSON, and a name for it such as runs.jsonl.gz:3."""
    try:
        with path.open("rb") as file:
            lines = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            for number, line in enumerate(iter(lambda: lines.readline(_LONGEST_LINE), b""), 1):
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"{path}: line {number} is too long to be a result")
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
    lines = sorted(f"{_portable(result).model_dump_json()}\n" for result in results)
    with writing(path, overwrite=overwrite) as draft:
        draft.write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def _portable(result: Result) -> Result:
    volumes = [v.model_copy(update={"overlay": None, "tree": None}) for v in result.volumes]
    curves = {name: _thinned(points) for name, points in result.curves.items()}
    changes = {"volumes": volumes, "curves": curves, "config": _without_paths(result.config)}
    if result.sweep:
        values = _without_paths(result.sweep.values)
        changes["sweep"] = result.sweep.model_copy(update={"values": values})
    return result.model_copy(update=changes)


def _without_paths(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_paths(child) for key, child in node.items()}
    if isinstance(node, list):
        return [_without_paths(child) for child in node]
    return hide_paths(node) if isinstance(node, str) else node


def _thinned(points: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """Evenly spaced points of a curve, which end at its last."""
    return points[:: -(math.ceil(len(points) / _CURVE_POINTS) or 1)][::-1]
