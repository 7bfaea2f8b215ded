"""A run's copy in Weights & Biases. The run folder is the record, so trouble here only warns.

W&B's history has one line for each row of metrics.csv, at the same step, and the result's pictures
join the last of them. So a resumed run knows which rows the server lacks.
"""

import glob
import logging
import os
import shlex
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from neurolight.atomic import write_text
from neurolight.config.keys import Config
from neurolight.config.settings import WandbSettings
from neurolight.runs import wandb_contents as contents
from neurolight.runs.folder import RunFolder
from neurolight.runs.result import Result, SweepCell

log = logging.getLogger(__name__)

_STEP = "trainer/global_step"
_UPLOAD_SECONDS = 300
_RESULT_SECONDS = 60
_IDS_FILE = "ids.txt"
"""The ids of the W&B runs that a folder has held. `--overwrite` has discarded all but the last."""

_MODES = {"online": "online", "run": "online", "disabled": "disabled"}
"""By the value of WANDB_MODE. Any other value uploads nothing."""


class WandbMirror(Logger):
    """Logs to a W&B run of its own, where Lightning's would join any open one.

    Make it before the folder is cleared, so that it knows which W&B run is discarded.
    """

    def __init__(self, folder: RunFolder, settings: WandbSettings) -> None:
        super().__init__()
        self._folder = folder
        self._settings = settings
        self._ids = _read_ids(folder)
        self._run: Any = None
        self._row: dict[str, float] = {}
        self._first_new_step = 0

    @property
    def name(self) -> str:
        project = self._settings.project
        is_default = project == WandbSettings.project
        return (os.environ.get("WANDB_PROJECT") or project) if is_default else project

    @property
    def version(self) -> str:
        return ""

    def open(
        self, config: Config, cell: SweepCell | None, past: Mapping[int, Mapping[str, float]]
    ) -> None:
        """Start the run, or go on with the folder's. `past` is what was logged before a restart."""
        mode = self._settings.mode or _MODES.get(os.environ.get("WANDB_MODE", ""), "offline")
        if mode == "disabled" and not self._ids:
            return
        if not _read_ids(self._folder):
            self._ids.append(uuid.uuid4().hex[:12])
        write_text(self._folder.wandb / _IDS_FILE, "\n".join(self._ids) + "\n", overwrite=True)
        if mode == "disabled":
            return
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        description = {
            "id": self._ids[-1],
            "dir": self._folder.path,
            "project": self.name,
            "entity": self._settings.entity,
            "name": _run_name(self._folder, cell),
            "group": os.environ.get("WANDB_RUN_GROUP") or (cell.name if cell else None),
            "config": contents.run_config(config, cell, self._folder),
        }
        # An offline run cannot be resumed, so the new one is given all that those held.
        stale = list(self._folder.wandb.glob(f"offline-run-*-{glob.escape(self._ids[-1])}"))
        with self._guarded():
            self._run = _start_online(description) if mode == "online" else _init(description)
            self._run.define_metric("*", step_metric=_STEP)
            self._first_new_step = self._run.step if self._run.resumed else 0
            for step, row in sorted(past.items()):
                self._add(row, step)
            for path in stale:
                shutil.rmtree(path)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The config is given to `open`."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if self._run is not None:
            with self._guarded():
                self._add(metrics, step or 0)

    def log_result(self, result: Result) -> None:
        """The final scores, each volume's scores and overlay, and result.json itself."""
        if (run := self._run) is None:
            return
        with self._guarded():
            # The numbers go first, as pictures and artifacts cannot be logged in an outage.
            run.log(self._row, step=self._row.get(_STEP), commit=False)
            run.summary.update(contents.summary(result))
            run.log(contents.media(result, self._folder))
            artifact = contents.result_artifact(result, self._folder, run.id, self._ids[:-1])
            run.log_artifact(artifact)
            if not run.offline:
                artifact.wait(timeout=_RESULT_SECONDS)  # raises if the server refuses it

    def close(self, *, failed: bool) -> None:
        run, self._run = self._run, None
        if run is not None:
            try:
                run.finish(exit_code=int(failed))
            except Exception as error:
                _advise_sync(run, error)

    def _add(self, metrics: Mapping[str, float], step: int) -> None:
        """A row waits for the next step, as val scores may join it and W&B cannot change a line.

        If the run is cut off, the row that waits is sent when the run is resumed.
        """
        if step > self._row.get(_STEP, step):
            self._run.log(self._row, step=self._row[_STEP], commit=True)
            self._row = {}
        if step >= self._first_new_step:
            self._row = {_STEP: step, **self._row, **metrics}

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.warning("W&B has failed (%s). The run goes on without it.", error)
            self.close(failed=False)  # the trouble is not the training's


def _start_online(description: dict[str, Any]) -> Any:
    """An online run, or an offline one if W&B cannot be reached or there is no key."""
    import wandb

    try:
        return _init(description, online=True)
    except Exception as error:
        with suppress(Exception):  # a `wandb.init` that failed may still hold the id
            wandb.setup().assert_service().inform_finish(description["id"])
        run = _init(description)
        _advise_sync(run, error)
        return run


def _init(description: dict[str, Any], *, online: bool = False) -> Any:
    import wandb

    if online:
        seconds = float(os.environ.get("WANDB_FINISH_TIMEOUT") or _UPLOAD_SECONDS)
        settings = wandb.Settings(
            mode="online", resume="allow", finish_timeout=seconds, finish_timeout_raises=True
        )
    else:
        settings = wandb.Settings(
            mode="offline", silent=True, x_disable_stats=True, finish_timeout=_UPLOAD_SECONDS
        )
    settings.console, settings.x_disable_meta = "off", True
    # With WANDB_RESUME, a sync would add the copy's steps after those that the server has.
    # No argument of `init` unsets it.
    shared = wandb.setup().settings
    resume, shared.resume = shared.resume, None
    try:
        return wandb.init(**description, reinit="create_new", settings=settings)
    finally:
        shared.resume = resume


def _advise_sync(run: Any, error: Exception) -> None:
    """The client keeps all that a run logs in the run folder, whether it is online or not."""
    kept = Path(run.settings.sync_dir).resolve()
    command = shlex.join(["wandb", "sync", "--no-skip-online", str(kept)])
    log.warning("W&B has failed (%s). When the run has ended, upload it with: %s", error, command)


def _run_name(folder: RunFolder, cell: SweepCell | None) -> str:
    parts, given = folder.path.resolve().parts, os.environ.get("WANDB_NAME")
    return "/".join(filter(None, [given, *parts[-2:]])) if cell else given or parts[-1]


def _read_ids(folder: RunFolder) -> list[str]:
    file = folder.wandb / _IDS_FILE
    return file.read_text(encoding="utf-8", errors="replace").split() if file.is_file() else []
