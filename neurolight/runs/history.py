"""metrics.csv, the record of what a run logged at each step."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from neurolight.atomic import escape_formula, flush, unescape_formula, write_text
from neurolight.errors import InputError

_MOST_POINTS = 50


class History(Logger):
    """metrics.csv, with a row for each logged step. `CSVLogger` would start it again on a resume.

    New rows are appended. The file is replaced whole only when a column is new, or when a row
    that it holds has changed, as when val scores join the last step of an epoch.

    Args:
        resumed_at: Rows of the steps before this one are kept from the file.
    """

    def __init__(self, path: Path, *, resumed_at: int = 0) -> None:
        super().__init__()
        self._path = path
        self.rows = {step: row for step, row in _read_rows(path).items() if step < resumed_at}
        self._unsaved: set[int] = set()
        self._columns: list[str] = []
        self._last_saved = math.inf  # so that the first save replaces the file

    @property
    def name(self) -> str:
        return "history"

    @property
    def version(self) -> str:
        return ""

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """They are in config.yaml."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.rows.setdefault(step or 0, {}).update(metrics)
        self._unsaved.add(step or 0)

    @rank_zero_only
    def save(self) -> None:
        steps = sorted(self._unsaved)
        if self._can_append(steps):
            self._append(steps)
        else:
            steps = sorted(self.rows)
            self._columns = sorted({name for row in self.rows.values() for name in row})
            lines = [["step", *map(escape_formula, self._columns)], *map(self._cells, steps)]
            write_text(self._path, _as_csv(lines), overwrite=True)
        self._last_saved = steps[-1] if steps else self._last_saved
        self._unsaved.clear()

    def _can_append(self, steps: list[int]) -> bool:
        columns = set(self._columns)
        are_new = all(s > self._last_saved and self.rows[s].keys() <= columns for s in steps)
        return are_new and bool(columns) and self._path.exists()

    def _append(self, steps: list[int]) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(_as_csv(map(self._cells, steps)).encode())
            flush(self._path)
        except OSError as error:
            self._last_saved = math.inf  # the file may end in half a row
            raise InputError(f"{self._path}: cannot be written ({error.strerror})") from error

    def _cells(self, step: int) -> list[str]:
        row = self.rows[step]
        return [str(step), *(f"{row[name]:.6g}" if name in row else "" for name in self._columns)]


def read_curves(path: Path, names: Collection[str]) -> dict[str, list[tuple[int, float]]]:
    """Some columns as (step, value). A long one is cut into stretches, each given by its mean."""
    rows, curves = _read_rows(path), {}
    for name in names:
        points = [
            (step, row[name])
            for step, row in rows.items()
            if math.isfinite(row.get(name, math.nan))
        ]
        if size := math.ceil(len(points) / _MOST_POINTS):
            stretches = (points[start : start + size] for start in range(0, len(points), size))
            curves[name] = [
                (stretch[-1][0], float(f"{fmean(value for _, value in stretch):.4g}"))
                for stretch in stretches
            ]
    return curves


def _read_rows(path: Path) -> dict[int, dict[str, float]]:
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    # A last line without its end was cut short by a kill or a full disk.
    lines = text.rpartition("\n")[0].splitlines()
    return {
        int(row["step"]): {
            unescape_formula(name): float(x) for name, x in row.items() if x and name != "step"
        }
        for row in csv.DictReader(lines)
    }


def _as_csv(lines: Iterable[list[str]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(lines)
    return text.getvalue()
