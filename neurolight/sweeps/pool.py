"""Keeping some trials running until every cell has an outcome."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path

import torch
from optuna.trial import FrozenTrial, TrialState

from neurolight.runs.folder import RunFolder, make_folder
from neurolight.runs.result import Result, read_result
from neurolight.runs.unfinished import CELL_FILE, Unfinished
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
        self._total = 0
        # These are tried again. What fails from now on, for any worker, is not.
        self._old_failures = {t.number for t in study.trials if t.state == TrialState.FAIL}

    def run(self, cells: Mapping[str, Callable[[], Checked]]) -> list[Outcome]:
        """Run the cells of these names. Each is asked for only once it is claimed."""
        waiting = list(cells)
        self._total += len(waiting)
        for name in waiting:
            folder = self._runs / name
            if not (RunFolder(folder).result.exists() or (folder / CELL_FILE).exists()):
                Unfinished(sweep=self._sweep.name, cell=name).write(folder)
        try:
            while waiting or self._running:
                for name in list(waiting):
                    if len(self._running) < self._workers and self._study.locks.take(name):
                        waiting.remove(name)
                        self._start(cells[name]())
                ended = [attempt for attempt in self._running if attempt.trial.has_ended()]
                for attempt in ended:
                    self._settle(attempt)
                if not ended and (waiting or self._running):
                    wait([s for a in self._running for s in a.trial.sentinels], _POLL_SECONDS)
        finally:
            for attempt in self._running:
                attempt.trial.stop()
        return [self._outcomes[name] for name in cells]

    def _start(self, checked: Checked) -> None:
        cell, folder = checked.cell, RunFolder(self._runs / checked.cell.name)
        make_folder(folder.path)
        self._study.check_same([checked])
        last = self._study.latest(cell.name)
        if last and last.state == TrialState.PRUNED:
            return self._close(cell, TrialFailure("it trailed the median", pruned=True))
        if last and last.state == TrialState.FAIL and last.number not in self._old_failures:
            return self._close(cell, TrialFailure(last.user_attrs["cause"]))
        if last and last.state == TrialState.COMPLETE:
            if "result" in last.user_attrs and not folder.result.exists():
                _adopt(Result.model_validate(last.user_attrs["result"]), cell, folder)
            if folder.result.exists():
                return self._close(cell, None)
        if checked.replaces_failure and has_failed(folder):
            log.info("%s failed with other settings, and starts again.", cell.name)
            folder.clear()
        record = self._study.begin(self._arms[cell.place.variant], cell, checked.data)
        if folder.result.exists():
            return self._tell(cell, record, None)
        if checked.fault:
            return self._tell(cell, record, TrialFailure(checked.fault))
        log.info("Running %s", cell.name)
        Unfinished(sweep=self._sweep.name, cell=cell.name).write(folder.path)
        searches = cell.point is not None and cell.config["seed"] == self._sweep.seeds[0]
        prunes = searches and self._sweep.prune_after is not None
        gpus = self._gpus.take(checked.gpus)
        trial = TrialProcesses(
            cell,
            folder.path,
            threads=max(torch.get_num_threads() // self._workers, 1),
            gpus=gpus,
            callbacks=[Pruning(self._sweep, self._study.storage, record._trial_id)] * prunes,
        )
        return self._running.append(_Attempt(cell, record, trial, gpus))

    def _settle(self, attempt: _Attempt) -> None:
        failure = attempt.trial.failure()
        self._running.remove(attempt)
        self._gpus.give_back(attempt.gpus)
        self._tell(attempt.cell, attempt.record, failure)

    def _tell(self, cell: Cell, record: FrozenTrial, failure: TrialFailure | None) -> None:
        folder = RunFolder(self._runs / cell.name)
        if folder.result.exists():
            result, failure = read_result(folder.path), None
            if self._sweep.objective in result.val:
                self._study.complete(record, result)
            else:
                failure = TrialFailure(f"its val volumes give no {self._sweep.objective}")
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
        if failure is None:
            outcome = Outcome(cell, folder, result := read_result(folder))
            (folder / CELL_FILE).unlink(missing_ok=True)
            objective = self._sweep.objective
            log.info("%s: val %s %.3f", heading, objective, result.val[objective])
        elif failure.pruned:
            outcome = Outcome(cell, folder, pruned=True)
            Unfinished(sweep=self._sweep.name, cell=cell.name, state="pruned").write(folder)
            log.info("%s was pruned: %s", heading, failure.cause)
        else:
            outcome = Outcome(cell, folder, failure=(cause := failure.cause))
            Unfinished(sweep=self._sweep.name, cell=cell.name, state="failed", cause=cause).write(
                folder
            )
            log.warning("%s failed: %s (%s)", heading, cause, folder / LOG_FILE)
        self._outcomes[cell.name] = outcome
        self._study.locks.release(cell.name)


def _adopt(result: Result, cell: Cell, folder: RunFolder) -> None:
    """Keep a result that another worker made. Weights that lie here may not be the ones scored."""
    if (weights := folder.last.parent).exists():
        weights.rename(weights.with_name(f"checkpoints-set-aside-{time.time():.0f}"))
    folder.write_config(cell.config)
    result.write(folder.result)
