"""One cell's run, with its GPUs and a process for each rank, so that no crash reaches the next."""

import logging
import os
import signal
import sys
import textwrap
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Self

import optuna
import torch
from lightning import Callback
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch.utilities import rank_zero_only

from neurolight.errors import InputError
from neurolight.methods.evaluation.pool import end_with_parent
from neurolight.runs.fitting import fit
from neurolight.runs.folder import locked
from neurolight.runs.launchers import without_launcher
from neurolight.sweeps.cells import Cell
from neurolight.sweeps.server import trial_context

LOG_FILE = "log.txt"

_GRACE_SECONDS = 5.0
_ORPHAN_SECONDS = 30.0
_LONGEST_CAUSE = 1000  # A longer report could fill the pipe, which is read only after the end.


class Gpus:
    """Hands out the least busy devices, so they are shared only when there are too few."""

    def __init__(self, names: Sequence[str]) -> None:
        self._load = dict.fromkeys(names, 0)

    @classmethod
    def visible(cls) -> Self:
        count, listed = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
        return cls(listed.split(",")[:count] if listed else [str(n) for n in range(count)])

    def check(self, count: int) -> None:
        if count > len(self._load):
            raise InputError(
                f"trainer.devices is {count}, but this machine shows {len(self._load)} GPUs; "
                "lower it, or set trainer.accelerator to cpu"
            )

    def take(self, count: int) -> list[str]:
        self.check(count)
        names = sorted(self._load, key=self._load.__getitem__)[:count]
        for name in names:
            self._load[name] += 1
        return names

    def give_back(self, names: Sequence[str]) -> None:
        for name in names:
            self._load[name] -= 1


@dataclass(frozen=True)
class TrialFailure:
    """Why a trial ended without a result."""

    cause: str
    pruned: bool = False


class TrialProcesses:
    """The processes of one run, one for each rank. They start when this is made.

    Args:
        threads: The run's share of the processor, which its ranks divide.
        gpus: The only devices that it may see, if it runs on any.
    """

    def __init__(
        self,
        cell: Cell,
        folder: Path,
        *,
        threads: int,
        gpus: Sequence[str] = (),
        callbacks: Sequence[Callback] = (),
    ) -> None:
        context = trial_context()
        ranks = cell.config["trainer"]["devices"]
        share = max(threads // ranks, 1)
        self._report, sender = context.Pipe(duplex=False)
        self._processes = [
            context.Process(target=_run, args=(cell, folder, share, variables, callbacks, sender))
            for variables in _environments(ranks, gpus)
        ]
        for process in self._processes:
            process.start()
        sender.close()

    @property
    def sentinels(self) -> list[int]:
        """One becomes ready when a rank ends."""
        return [process.sentinel for process in self._processes if process.is_alive()]

    def has_ended(self) -> bool:
        """Whether every rank has ended, or one has failed and left the others waiting."""
        statuses = [process.exitcode for process in self._processes]
        return None not in statuses or any(statuses)

    def failure(self) -> TrialFailure | None:
        """Call it once the trial has ended."""
        for process in self._processes:
            process.join(_GRACE_SECONDS)
        statuses = [process.exitcode or 0 for process in self._processes]
        self.stop()
        with self._report, suppress(EOFError):
            if min(statuses) >= 0 and self._report.poll():
                return self._report.recv()
        if min(statuses) < 0:
            name = signal.Signals(-min(statuses)).name
            memory = ", as when memory runs out" if name == "SIGKILL" else ""
            return TrialFailure(f"it was killed by {name}{memory}")
        return TrialFailure(f"it ended with status {max(statuses)}") if any(statuses) else None

    def stop(self) -> None:
        for process in self._processes:
            if process.is_alive():
                process.kill()
            process.join()


def _environments(ranks: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    """Lightning launches nothing where LOCAL_RANK is set, so no rank starts the sweep again."""
    # A worker may itself be a task of SLURM or of torchrun, whose ranks are not its trials'.
    shared = without_launcher()
    if gpus:
        shared["CUDA_VISIBLE_DEVICES"] = ",".join(gpus)
    if ranks == 1:
        return [shared]
    shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    return [shared | {"LOCAL_RANK": str(rank)} for rank in range(ranks)]


def _run(
    cell: Cell,
    folder: Path,
    threads: int,
    environment: dict[str, str],
    callbacks: Sequence[Callback],
    report: Connection,
) -> None:
    os.environ.clear()
    os.environ.update(environment)
    rank_zero_only.rank = rank = int(environment.get("LOCAL_RANK", 0))  # type: ignore[attr-defined]
    torch.set_num_threads(threads)
    end_with_parent()
    _log_to(folder / LOG_FILE)
    try:
        if rank == 0:
            with locked(folder, patience=_ORPHAN_SECONDS):
                pass  # the run of a worker that has just been killed needs a moment to end
        fit(cell.config, folder, cell=cell.place, callbacks=callbacks)
    except optuna.TrialPruned as verdict:
        report.send(TrialFailure(str(verdict), pruned=True))
    except Exception as error:
        traceback.print_exc()
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        report.send(TrialFailure(textwrap.shorten(cause, _LONGEST_CAUSE)))
        sys.exit(1)


def _log_to(path: Path) -> None:
    with path.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    logger = logging.getLogger("neurolight")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
