"""Run what is left of a sweep."""

import logging
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import torch
from filelock import BaseFileLock, FileLock, Timeout

from neurolight.errors import InputError
from neurolight.runs.experiment import Experiment
from neurolight.runs.fitting import check_folder
from neurolight.runs.folder import RunFolder, make_folder
from neurolight.runs.result import Result, read_result
from neurolight.sweeps.cells import Cell, list_cells
from neurolight.sweeps.spec import Sweep
from neurolight.sweeps.study import Study
from neurolight.sweeps.trials import LOG_FILE, Trial

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """How a cell ended: with a result, or with the cause of its failure."""

    cell: Cell
    folder: Path
    result: Result | None = None
    failure: str | None = None


def run_sweep(
    sweep: Sweep,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    workers: int = 1,
    storage: str | None = None,
) -> list[Outcome]:
    """Run each cell that has no result yet, and return the outcomes of all cells.

    Every cell is checked before the first starts. One that fails is recorded and the rest go on.
    Trials are processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        overrides: Config values for every cell, such as `data.manifest`.
        workers: Cells to run at once.
        storage: The URL of the study's database. By default, a journal file in `out`.
    """
    if workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    out = Path(out)
    cells = list_cells(sweep, overrides)
    for cell in cells:
        _check(cell, out / "runs" / cell.name)
    make_folder(out)
    pool = _Pool(Study(sweep, cells, out, storage), out, sweep.objective, workers)
    return pool.run(cells)


def _check(cell: Cell, folder: Path) -> None:
    experiment = Experiment.build(cell.config)
    if experiment.trainer.devices != 1:
        raise InputError(f"{cell.name}: a trial runs on one device; set trainer.devices to 1")
    if not experiment.data.scored("val"):
        raise InputError(f"{experiment.data.manifest}: a sweep needs a val volume with a label")
    check_folder(experiment, RunFolder(folder), remedy="choose another --out")


@dataclass(frozen=True)
class _Attempt:
    cell: Cell
    claim: BaseFileLock
    number: int
    trial: Trial


class _Pool:
    """Keeps up to `workers` trials running.

    A cell is claimed by a file lock, which a kill releases. Several commands may thus share a
    sweep, and a cell is neither lost nor run twice.
    """

    def __init__(self, study: Study, out: Path, objective: str, workers: int) -> None:
        self._study = study
        self._runs = out / "runs"
        self._objective = objective
        self._workers = workers
        self._running: dict[int, _Attempt] = {}
        self._outcomes: dict[str, Outcome] = {}

    def run(self, cells: list[Cell]) -> list[Outcome]:
        waiting, self._total = deque(cells), len(cells)
        try:
            while waiting or self._running:
                for _ in range(len(waiting)):
                    if len(self._running) == self._workers:
                        break
                    if not self._take(cell := waiting.popleft()):
                        waiting.append(cell)
                if self._running:
                    for ended in wait(list(self._running), _POLL_SECONDS):
                        self._settle(self._running.pop(ended))  # type: ignore[arg-type]
                elif waiting:
                    time.sleep(_POLL_SECONDS)
        finally:
            for attempt in self._running.values():
                attempt.trial.stop()
                attempt.claim.release()
        return [self._outcomes[cell.name] for cell in cells]

    def _take(self, cell: Cell) -> bool:
        """Start the cell or find it finished. False if another command is running it."""
        folder = self._runs / cell.name
        make_folder(folder)
        claim = FileLock(folder / ".claim")
        try:
            claim.acquire(timeout=0)
        except Timeout:
            return False
        if RunFolder(folder).result.exists():
            result = read_result(folder)
            if not self._study.is_complete(cell):
                self._study.complete(self._study.begin(cell), result)
            self._record(Outcome(cell, folder, result))
            claim.release()
            return True
        log.info("Running %s", cell.name)
        number = self._study.begin(cell)
        trial = Trial(cell, folder, threads=max(torch.get_num_threads() // self._workers, 1))
        self._running[trial.sentinel] = _Attempt(cell, claim, number, trial)
        return True

    def _settle(self, attempt: _Attempt) -> None:
        folder = self._runs / attempt.cell.name
        if (failure := attempt.trial.failure()) is None:
            result = read_result(folder)
            self._study.complete(attempt.number, result)
            self._record(Outcome(attempt.cell, folder, result))
        else:
            self._study.fail(attempt.number, failure)
            self._record(Outcome(attempt.cell, folder, failure=failure))
        attempt.claim.release()

    def _record(self, outcome: Outcome) -> None:
        self._outcomes[outcome.cell.name] = outcome
        heading = f"[{len(self._outcomes)}/{self._total}] {outcome.cell.name}"
        if outcome.result:
            score = outcome.result.val[self._objective]
            log.info("%s: val %s %.3f", heading, self._objective, score)
        else:
            log.warning("%s failed: %s (%s)", heading, outcome.failure, outcome.folder / LOG_FILE)
