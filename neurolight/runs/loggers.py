"""A run's two loggers: metrics.csv, which is the record, and its copy in Weights & Biases."""

import csv
import io
import logging
import math
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from neurolight.atomic import write_text
from neurolight.config.files import RESULT_FILE
from neurolight.config.keys import Config, flatten
from neurolight.config.settings import WandbSettings
from neurolight.runs.folder import RunFolder
from neurolight.runs.result import Result, SweepCell

_MOST_POINTS = 50
log = logging.getLogger(__name__)

_STEP = "trainer/global_step"
_UPLOAD_SECONDS = 300


class History(Logger):
    """metrics.csv, with a row for each logged step. `CSVLogger` would start it again on a resume.

    Args:
        resumed_at: Rows of the steps before this one are kept from the file.
    """

    def __init__(self, path: Path, *, resumed_at: int = 0) -> None:
        super().__init__()
        self._path = path
        self.rows = {step: row for step, row in _read_rows(path).items() if step < resumed_at}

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
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {
        int(row["step"]): {name: float(x) for name, x in row.items() if x and name != "step"}
        for row in csv.DictReader(lines)
    }


class WandbMirror(Logger):
    """Logs to a W&B run of its own, where Lightning's would join any open one. It only warns."""

    def __init__(self, folder: RunFolder, settings: WandbSettings) -> None:
        super().__init__()
        self._folder = folder
        self._settings = settings
        self._run: Any = None

    @property
    def name(self) -> str:
        return self._settings.project

    @property
    def version(self) -> str:
        return ""

    def open(
        self, config: Config, cell: SweepCell | None, past: Mapping[int, Mapping[str, float]]
    ) -> None:
        """Start the run, or go on with the folder's. `past` is what was logged before a restart."""
        if self._settings.mode == "disabled":
            return
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        if self._settings.mode == "online":
            with self._guarded("An offline copy is kept, for 'wandb sync'."):
                self._start(config, cell, past, online=True)
        if self._run is None:
            with self._guarded():
                self._start(config, cell, past, online=False)

    def _start(
        self,
        config: Config,
        cell: SweepCell | None,
        past: Mapping[int, Mapping[str, float]],
        *,
        online: bool,
    ) -> None:
        import wandb

        earlier = sorted(self._folder.wandb.glob("*run-*-*"))
        # An offline run cannot be resumed, so it is written again from the history.
        for offline in self._folder.wandb.glob("offline-run-*"):
            shutil.rmtree(offline)
        self._run = wandb.init(
            id=earlier[-1].name.rpartition("-")[2] if earlier else uuid.uuid4().hex[:12],
            dir=self._folder.path,
            mode="online" if online else "offline",
            project=self._settings.project,
            entity=self._settings.entity,
            name="/".join(self._folder.path.resolve().parts[-2 if cell else -1 :]),
            group=cell.name if cell else None,
            config=flatten(config),
            resume="allow" if online else None,
            reinit="create_new",
            settings=wandb.Settings(
                silent=not online,
                console="off",
                x_disable_stats=True,
                x_disable_meta=True,
                finish_timeout=_UPLOAD_SECONDS,
            ),
        )
        self._run.define_metric("*", step_metric=_STEP)
        if not self._run.resumed:
            for step, metrics in past.items():
                self.log_metrics(metrics, step)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The config is given to `open`."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if self._run is not None:
            with self._guarded():
                self._run.log({**metrics, _STEP: step})

    def log_result(self, result: Result) -> None:
        """The final scores, each volume's scores and overlay, and result.json itself."""
        if self._run is None:
            return
        with self._guarded():
            import wandb

            for volume in result.volumes:
                picture = wandb.Image(str(self._folder.path / str(volume.overlay)))
                self._run.log({f"overlays/{volume.split}/{volume.id}": picture})
            for path in sorted(
                self._folder.rounds.glob("*/*.png"), key=lambda p: int(p.parent.name)
            ):
                picture = wandb.Image(str(path), caption=f"round {path.parent.name}")
                self._run.log({f"pseudo_labels/{path.stem}": picture})
            for path in self._folder.figures.glob("*-agreement.png"):
                self._run.log({f"figures/{path.stem}": wandb.Image(str(path))})
            if result.volumes:
                keys = dict.fromkeys(key for volume in result.volumes for key in volume.scores)
                columns: list[str | int] = ["id", "split", *keys]
                rows = [[v.id, v.split, *map(v.scores.get, keys)] for v in result.volumes]
                self._run.log({"volumes": wandb.Table(columns=columns, data=rows)})
            summary = result.model_dump(
                include={"protocol", "parameters", "training_seconds", "labels_used", "threshold"}
            )
            summary |= {f"settings/{name}": x for name, x in result.own_settings.items()}
            for split, scores in (("val", result.val), ("test", result.test)):
                summary |= {f"{split}/{name}": value for name, value in scores.items()}
            self._run.summary.update(summary)
            # An immutable file is read where it lies, not from a copy in the user's home.
            result.write(copy := self._folder.wandb / RESULT_FILE)
            artifact = wandb.Artifact(f"result-{self._run.id}", type="result")
            artifact.add_file(str(copy.resolve()), policy="immutable", skip_cache=True)
            self._run.log_artifact(artifact)

    def close(self, *, failed: bool) -> None:
        run, self._run = self._run, None
        if run is not None:
            with self._guarded():
                run.finish(exit_code=int(failed))

    @contextmanager
    def _guarded(self, outcome: str = "The run goes on without it.") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.warning("W&B has failed (%s). %s", error, outcome)
            self.close(failed=True)
