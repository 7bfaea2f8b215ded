"""Find the results below some paths, and read each once."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurolight.config.files import RESULT_FILE
from neurolight.errors import InputError
from neurolight.reports.reading.packs import is_pack, read_lines
from neurolight.runs.result import Result, parse_result, read_result
from neurolight.runs.unfinished import CELL_FILE, Unfinished

_UNSEARCHED = ("wandb", "checkpoints")
_MOST_FAULTS = 10


@dataclass(frozen=True)
class FoundRun:
    """A result, and the file that it came from.

    Attributes:
        copies: The same run as other sweeps hold it.
    """

    path: Path
    result: Result
    copies: tuple[Result, ...] = ()

    @property
    def all_results(self) -> tuple[Result, ...]:
        """Its own and its copies."""
        return self.result, *self.copies

    @property
    def sweep_values(self) -> list[tuple[str, dict[str, Any]]]:
        """For each sweep that holds it, the sweep's name and what it varied, by key."""
        varied = []
        for place in filter(None, (result.sweep for result in self.all_results)):
            variant = {} if place.variant is None else {"variant": place.variant}
            varied.append((place.name, variant | place.values))
        return varied

    def find_overlay(self, name: str | None) -> Path | None:
        """The picture of this name, if there is one inside the run's folder."""
        # Unlike Path's, this test is merely false for a name that is too long or is forbidden.
        if not name or not os.path.isfile(self.path.parent / name):  # noqa: PTH113
            return None
        folder = self.path.parent.resolve()
        picture = (folder / name).resolve()
        return picture if picture.is_relative_to(folder) else None

    def has_overlays(self) -> bool:
        return any(self.find_overlay(volume.overlay) for volume in self.result.volumes)


def read_runs(
    paths: Sequence[Path], skipped: list[str], exclude: Path | None = None
) -> tuple[list[FoundRun], list[Unfinished]]:
    """Read run folders, the folders above them, result files and packs.

    Args:
        skipped: Gains a line on each file that is left out.
        exclude: A file that a search of folders passes over.

    Returns:
        The runs, and the cells of sweeps that have no result, the running ones first.
    """
    runs: list[FoundRun] = []
    cells = []
    for file in _json_files(paths, skipped):
        if exclude and file not in paths and file.resolve() == exclude.resolve():
            continue
        try:
            if is_pack(file):
                runs += list(_unpacked(file, skipped, is_named=file in paths))
            elif file.name != CELL_FILE:
                runs.append(FoundRun(file, read_result(file)))
            elif not file.with_name(RESULT_FILE).exists():
                cells.append(Unfinished.read(file))
        except InputError as error:
            if file in paths or is_pack(file) or _is_meant_as_result(file):
                skipped.append(str(error))
    # Another worker's folder may hold what this one's lacks.
    done = {(r.result.sweep.name, *r.path.parts[-3:-1]) for r in runs if r.result.sweep}
    cells = [c for c in dict.fromkeys(cells) if (c.sweep, *c.cell.split("/")) not in done]
    running = {(c.sweep, c.cell): c for c in cells if c.state == "running"}
    return runs, [*running.values(), *(c for c in cells if (c.sweep, c.cell) not in running)]


def _unpacked(file: Path, skipped: list[str], *, is_named: bool) -> Iterator[FoundRun]:
    """A search also comes across JSON lines of other things, which it leaves at their first."""
    faults = []
    for number, (path, line) in enumerate(read_lines(file)):
        if not (is_named or number or b'"recipe"' in line):
            return
        try:
            yield FoundRun(path, parse_result(line, path))
        except InputError as error:
            faults.append(str(error))
            if len(faults) > _MOST_FAULTS:
                raise InputError(
                    f"{error}, and the pack is over the limit of {_MOST_FAULTS} damaged lines"
                ) from error
    skipped += faults


def _json_files(paths: Sequence[Path], skipped: list[str]) -> Iterator[Path]:
    seen: set[Path] = set()
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: does not exist; give a run's folder or a result file")
        if path.is_dir():
            yield from _search(path, seen, skipped)
        else:
            yield path


def _search(top: Path, seen: set[Path], skipped: list[str]) -> Iterator[Path]:
    def skip(error: OSError) -> None:
        skipped.append(f"{error.filename}: cannot be read ({error.strerror})")

    for name, subfolders, files in os.walk(top, onerror=skip, followlinks=True):
        folder = Path(name)
        if (target := folder.resolve()) in seen:
            subfolders.clear()
            continue
        seen.add(target)
        subfolders[:] = sorted(filter(_may_hold_runs, subfolders))
        for file in sorted(files):
            is_json = file.lower().endswith(".json") or is_pack(Path(file))
            if is_json and not file.startswith("."):
                yield folder / file


def _may_hold_runs(folder: str) -> bool:
    return not (folder in _UNSEARCHED or folder.startswith(".") or folder.endswith(".zarr"))


def _is_meant_as_result(file: Path) -> bool:
    """Tell a damaged result from the other JSON files that a search comes across."""
    if file.name in (RESULT_FILE, CELL_FILE):
        return True
    try:
        content = file.read_bytes()
    except OSError:
        return True
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        return b'"recipe"' in content
    return isinstance(record, dict) and {"recipe", "method"} <= record.keys()
