"""Keeping some trials running until every cell has an outcome."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path
from statistics import median
from typing import Any

import torch
from optuna.trial import FrozenTrial, TrialState

from neurolight.atomic import move_into_place
from neurolight.errors import InputError
from neurolight.progress import format_duration
from neurolight.runs.folder import RunFolder, make_folder
from neurolight.runs.result import Result, read_result, result_from
from neurolight.runs.unfinished import CELL_FILE, HEARTBEAT_SECONDS, Unfinished
from neurolight.scores import COSTS
from neurolight.sweeps.algorithms import prunes
from neurolight.sweeps.arms import Arm
from neurolight.sweeps.cells import Cell
from neurolight.sweeps.checks import Checked, has_failed
from neurolight.sweeps.search import Pruning
from neurolight.sweeps.study import Study
from neurolight.sweeps.trials import LOG_FILE, Gpus, TrialFailure, TrialProcesses

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """How a cell ended: with a result, with the cause of its failure, or pruned by a search."""

    cell: Cell
    folder: Path
    result: Result | None = None
    failure: str | None = None
    pruned: bool = False


@dataclass(frozen=True)
class _Attempt:
    cell: Cell
    record: FrozenTrial
    trial: TrialProcesses
    gpus: list[str]
    started: float


class Pool:
    """Runs up to `workers` trials at once.

    A cell is claimed by a lock that a kill releases. Several commands may thus share a sweep,
    and a cell is neither lost nor run twice.
    """

    def __init__(self, study: Study, arms: Mapping[str | None, Arm], workers: int) -> None:
        self._study, self._arms, self._workers = study, arms, workers
        self._sweep, self._runs = study.sweep, study.storage.folder / "runs"
        self._gpus = Gpus.visible()
        self._running: list[_Attempt] = []
        self._outcomes: dict[str, Outcome] = {}
        self._waiting: list[str] = []
        self._total = self._later = 0
        self._last_heartbeat = time.monotonic()
        # These are tried again. What fails from now on, for any worker, is not.
        self._old_failures = {t.number for t in study.trials if t.state == TrialState.FAIL}

    def run(self, cells: Mapping[str, Callable[[], Checked]], *, later: int = 0) -> list[Outcome]:
        """Run the cells of these names. Each is asked for only once it is claimed.

        Args:
            later: The cells that another call will bring, for the time left.
        """
        waiting = self._waiting = list(cells)
        self._later = later
        self._total += len(waiting)
        for name in waiting:
            folder = self._runs / name
            if not (RunFolder(folder).result.exists() or (folder / CELL_FILE).exists()):
                self._write_state(name)
        try:
            while waiting or self._running:
                for name in list(waiting):
                    if len(self._running) < self._workers and self._study.locks.take(name):
                        waiting.remove(name)
                        self._start(cells[name]())
                        self._heartbeat()
                ended = [attempt for attempt in self._running if attempt.trial.has_ended()]
                for attempt in ended:
                    self._collect(attempt)
                self._heartbeat()
                if not ended and (waiting or self._running):
                    wait([s for a in self._running for s in a.trial.sentinels], _POLL_SECONDS)
        finally:
            for attempt in self._running:
                attempt.trial.stop()
            for attempt in self._running:
                with suppress(InputError):  # it must not hide what has stopped the sweep
                    self._write_state(attempt.cell.name, state="missing")
        return [self._outcomes[name] for name in cells]

    def forget_undrawn(self, *, beyond: Collection[str]) -> None:
        """Take back the other points that a longer search announced, and never drew."""
        for record in self._runs.glob(f"trial-*/seed-*/{CELL_FILE}"):
            name = record.parent.relative_to(self._runs).as_posix()
            if name not in beyond and not self._study.latest(name):
                with suppress(InputError, OSError):
                    if Unfinished.read(record) == Unfinished(sweep=self._sweep.name, cell=name):
                        record.unlink()
                        record.parent.rmdir()
                        record.parents[1].rmdir()

    def _write_state(self, name: str, **fields: Any) -> None:
        Unfinished(sweep=self._sweep.name, cell=name, **fields).write(self._runs / name)

    def _heartbeat(self) -> None:
        if time.monotonic() - self._last_heartbeat > HEARTBEAT_SECONDS:
            self._last_heartbeat = time.monotonic()
            for attempt in self._running:
                with suppress(InputError):  # a disk that is full for a moment stops no trial
                    self._write_state(attempt.cell.name, state="running")

    def _time_left(self) -> str:
        """The end of a line of progress. It is empty until some trial of the study has ended."""
        now = time.monotonic()
        elapsed = {attempt.cell.name: now - attempt.started for attempt in self._running}
        to_come = dict.fromkeys([*self._waiting, *(f"later-{n}" for n in range(self._later))], 0.0)
        seconds = seconds_left(self._study.trials, to_come | elapsed, self._workers)
        return f"; about {format_duration(seconds)} left" if seconds else ""

    def _start(self, checked: Checked) -> None:
        cell, folder = checked.cell, RunFolder(self._runs / checked.cell.name)
        make_folder(folder.path)
        self._study.check_same([checked])
        last = self._study.latest(cell.name)
        if last and last.state == TrialState.PRUNED:
            return self._close(cell, TrialFailure("the pruner stopped it", pruned=True))
        if last and last.state == TrialState.FAIL and last.number not in self._old_failures:
            return self._close(cell, TrialFailure(last.user_attrs["cause"]))
        if last and last.state == TrialState.COMPLETE:
            if "result" in last.user_attrs and not folder.result.exists():
                _adopt(result_from(last.user_attrs["result"], cell.name), cell, folder)
            if folder.result.exists():
                return self._close(cell, None)
        if checked.replaces_failure and has_failed(folder):
            log.info("%s failed with other settings, and starts again.", cell.name)
            folder.clear()
        record = self._study.begin(self._arms[cell.place.variant], cell, checked.data)
        if folder.result.exists():
            return self._record_in_study(cell, record, None)
        if checked.fault:
            return self._record_in_study(cell, record, TrialFailure(checked.fault))
        self._write_state(cell.name, state="running")
        searches = cell.point is not None and cell.config["seed"] == self._sweep.seeds[0]
        pruning = Pruning(self._sweep, self._study.storage, record._trial_id)
        gpus = self._gpus.take(checked.gpus)
        trial = TrialProcesses(
            cell,
            folder.path,
            threads=max(torch.get_num_threads() // self._workers, 1),
            gpus=gpus,
            callbacks=[pruning] if searches and prunes(self._sweep) else [],
        )
        self._running.append(_Attempt(cell, record, trial, gpus, time.monotonic()))
        return log.info("Running %s%s", cell.name, self._time_left())

    def _collect(self, attempt: _Attempt) -> None:
        failure = attempt.trial.failure()
        self._running.remove(attempt)
        self._gpus.give_back(attempt.gpus)
        self._record_in_study(attempt.cell, attempt.record, failure)

    def _record_in_study(
        self, cell: Cell, record: FrozenTrial, failure: TrialFailure | None
    ) -> None:
        folder = RunFolder(self._runs / cell.name)
        if folder.result.exists():
            result, failure = read_result(folder.path), None
            values = self._study.values_of(result)
            if lacking := [s.key for s in self._study.objectives if s.key not in values]:
                failure = TrialFailure(f"its val volumes give no {lacking[0]}")
            else:
                self._study.complete(record, result)
        elif failure is None:
            failure = TrialFailure("it ended without a result")
        if failure and failure.pruned:
            self._study.prune(record)
        elif failure:
            self._study.fail(record, failure.cause)
        self._close(cell, failure)

    def _close(self, cell: Cell, failure: TrialFailure | None) -> None:
        folder = self._runs / cell.name
        heading = f"[{len(self._outcomes) + 1}/{self._total}] {cell.name}"
        # While cells wait, the line of the next one to start tells the time.
        left = "" if self._waiting or not self._running else self._time_left()
        if failure is None:
            outcome = Outcome(cell, folder, result := read_result(folder))
            (folder / CELL_FILE).unlink(missing_ok=True)
            values = ", ".join(
                f"{key} {value:,}" if key in COSTS else f"val {key} {value:.3f}"
                for key, value in self._study.values_of(result).items()
            )
            values += "".join(f"; {finding.title.lower()}" for finding in result.findings)
            log.info("%s: %s%s", heading, values, left)
        elif failure.pruned:
            outcome = Outcome(cell, folder, pruned=True)
            self._write_state(cell.name, state="pruned")
            log.info("%s was pruned: %s%s", heading, failure.cause, left)
        else:
            outcome = Outcome(cell, folder, failure=(cause := failure.cause))
            self._write_state(cell.name, state="failed", cause=cause)
            log.warning("%s failed: %s (%s)", heading, cause, folder / LOG_FILE)
        self._outcomes[cell.name] = outcome
        self._study.locks.release(cell.name)


def seconds_left(trials: Iterable[FrozenTrial], cells: Mapping[str, float], workers: int) -> float:
    """A guess at the time that some cells still need, or 0 if no trial has ended to tell by.

    A cell is taken to last as long as its other seeds and folds did, or else as all cells. These
    are medians, because the time of a resumed trial includes its pause.

    Args:
        cells: By name, the seconds for which each has been running.
    """
    ended, alike = {}, defaultdict(list)
    for trial in trials:
        if trial.duration and trial.state != TrialState.FAIL:
            name = trial.user_attrs.get("cell", "")
            ended[name] = trial.duration.total_seconds()
            alike[name.partition("/")[0]].append(ended[name])
    if not ended:
        return 0
    usual = median(ended.values())
    left = [
        max(median(alike.get(name.partition("/")[0], [usual])) - elapsed, 1)
        for name, elapsed in cells.items()
        if name not in ended
    ]
    return max([sum(left) / workers, *left])


def _adopt(result: Result, cell: Cell, folder: RunFolder) -> None:
    """Keep a result that another worker made. Weights that lie here may not be the ones scored."""
    if (weights := folder.last.parent).exists():
        move_into_place(weights, weights.with_name(f"checkpoints-set-aside-{time.time_ns()}"))
    folder.write_config(cell.config)
    result.write(folder.result)
