"""A run's copy in Weights & Biases. The run folder is the record, so trouble here only warns.

W&B's history has one line for each row of metrics.csv, at the same step, and the result's pictures
join the last of them. So a resumed run knows which rows the server lacks, and a copy written after
an outage agrees step by step with what the server already has.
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
        self._description: dict[str, Any] = {}
        self._rows: dict[int, dict[str, float]] = {}
        self._result: Result | None = None
        self._run: Any = None
        self._artifact: Any = None
        self._is_online = False
        self._next_step = 0
        self._open_step: int | None = None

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
        self._rows = {step: dict(row) for step, row in sorted(past.items())}
        self._description = {
            "project": self.name,
            "entity": self._settings.entity,
            "name": _run_name(self._folder, cell),
            "group": os.environ.get("WANDB_RUN_GROUP") or (cell.name if cell else None),
            "config": contents.run_config(config, cell, self._folder),
        }
        with self._guarded():
            self._start(online=mode == "online")

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The config is given to `open`."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if self._run is not None:
            self._rows.setdefault(step or 0, {}).update(metrics)
            with self._guarded():
                self._advance_to(step or 0)

    def log_result(self, result: Result) -> None:
        """The final scores, each volume's scores and overlay, and result.json itself."""
        if self._run is not None:
            self._result = result
            with self._guarded():
                self._send_result(result)

    def close(self, *, failed: bool) -> None:
        # If an online run cannot finish, an offline copy takes its place and is finished in turn.
        while self._run is not None:
            with self._guarded():
                run, self._run = self._run, None
                if not self._is_online:
                    self._send_open_row(run)
                run.finish(exit_code=int(failed))
                if self._is_online and self._artifact is not None:
                    self._artifact.wait(timeout=30)  # returns at once, or raises if it was refused

    def _start(self, *, online: bool) -> None:
        self._is_online, self._artifact, self._open_step = online, None, None
        stale = list(self._folder.wandb.glob(f"offline-run-*-{glob.escape(self._ids[-1])}"))
        self._run = _init(
            online=online, id=self._ids[-1], dir=self._folder.path, **self._description
        )
        self._is_online = not self._run.offline  # W&B's login prompt offers to stay offline
        self._run.define_metric("*", step_metric=_STEP)
        self._next_step = self._run.step if self._run.resumed else 0
        for step in sorted(self._rows):
            self._advance_to(step)
        # An offline run cannot be resumed, and this one now holds all that those did.
        for path in stale:
            shutil.rmtree(path)
        if self._result is not None:
            self._send_result(self._result)

    def _advance_to(self, step: int) -> None:
        """A row waits for the next step, as val scores may join it and W&B cannot change a line.

        If an online run is cut off, the row that waits is sent when the run is resumed.
        """
        if self._open_step is not None and step > self._open_step:
            self._send_open_row(self._run)
        if step >= self._next_step:
            self._open_step = max(step, self._open_step or 0)

    def _send_open_row(self, run: Any, media: Mapping[str, Any] | None = None) -> None:
        step, self._open_step = self._open_step, None
        if step is not None or media:
            row = {} if step is None else self._rows[step] | {_STEP: step}
            step = self._next_step if step is None else step
            run.log({**row, **(media or {})}, step=step, commit=True)
            self._next_step = step + 1

    def _send_result(self, result: Result) -> None:
        self._send_open_row(self._run, contents.media(result, self._folder))
        self._run.summary.update(contents.summary(result))
        artifact = contents.result_artifact(result, self._folder, self._run.id, self._ids[:-1])
        self._artifact = self._run.log_artifact(artifact)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """After an error, an online run gives way to an offline copy, and an offline run ends."""
        try:
            yield
        except Exception as error:
            was_online = self._is_online
            self._abandon()
            if not was_online:
                log.warning("W&B has failed (%s). The run goes on without it.", error)
                return
            with self._guarded():
                self._start(online=False)
                log.warning(
                    "W&B has failed (%s). An offline copy is kept. When the run has ended, "
                    "upload it with: %s",
                    error,
                    _sync_command(Path(self._run.dir).resolve().parent),
                )

    def _abandon(self) -> None:
        """End W&B's run, without calling it failed: the trouble is not the training's."""
        run, self._run, self._is_online = self._run, None, False
        with suppress(Exception):
            if run is not None:
                run.finish()
            else:
                import wandb

                # A `wandb.init` that failed still holds the id, which the offline copy needs.
                wandb.setup().assert_service().inform_finish(self._ids[-1])


def _init(*, online: bool, **description: Any) -> Any:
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


def _sync_command(copy: Path) -> str:
    unset = ["env", "-u", "WANDB_RESUME"] if "WANDB_RESUME" in os.environ else []
    return shlex.join([*unset, "wandb", "sync", str(copy)])


def _run_name(folder: RunFolder, cell: SweepCell | None) -> str:
    parts, given = folder.path.resolve().parts, os.environ.get("WANDB_NAME")
    return "/".join(filter(None, [given, *parts[-2:]])) if cell else given or parts[-1]


def _read_ids(folder: RunFolder) -> list[str]:
    if (file := folder.wandb / _IDS_FILE).is_file():
        return file.read_text(encoding="utf-8", errors="replace").split()
    # The first release kept the id only in the names of W&B's own files.
    logs = sorted(folder.wandb.glob("*run-*/run-*.wandb"))
    return [path.stem.removeprefix("run-") for path in logs[-1:]]
