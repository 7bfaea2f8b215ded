"""metrics.csv, which outlives a restart. Lightning's own CSV logger would start it again."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from neurolight.atomic import write_text


class History(Logger):
    """One row for each logged step.

    Args:
        resumed_at: Rows of the steps before this one are kept from the file.
    """

    def __init__(self, path: Path, *, resumed_at: int = 0) -> None:
        super().__init__()
        self._path = path
        self.rows: dict[int, dict[str, float]] = {}
        if path.exists():
            for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
                if (step := int(row.pop("step"))) < resumed_at:
                    self.rows[step] = {name: float(value) for name, value in row.items() if value}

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

    @rank_zero_only
    def save(self) -> None:
        names = sorted({name for row in self.rows.values() for name in row})
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["step", *names])
        for step, row in sorted(self.rows.items()):
            writer.writerow([step, *(f"{row[name]:.6g}" if name in row else "" for name in names)])
        write_text(self._path, text.getvalue(), overwrite=True)
