"""One cell's run, in a process of its own, so that no crash or leak reaches the next."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

import torch

from neurolight.errors import InputError
from neurolight.runs.fitting import fit
from neurolight.sweeps.cells import Cell

LOG_FILE = "log.txt"


class Trial:
    """Starts the run. `sentinel` becomes ready when it has ended.

    Args:
        threads: The run's share of the processor.
    """

    def __init__(self, cell: Cell, folder: Path, *, threads: int) -> None:
        # A fork server imports torch once for all trials, and has never run it or touched a GPU.
        forks = "forkserver" in multiprocessing.get_all_start_methods()
        context = multiprocessing.get_context("forkserver") if forks else multiprocessing
        context.set_forkserver_preload([__name__, "wandb"])
        self._report: Connection
        self._report, sender = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_run, args=(cell, folder, threads, dict(os.environ), sender)
        )
        self._process.start()
        sender.close()
        self.sentinel = self._process.sentinel

    def failure(self) -> str | None:
        """Wait for the end, and give the cause if the run failed."""
        self._process.join()
        status = self._process.exitcode or 0
        with self._report:
            try:
                if self._report.poll():
                    return str(self._report.recv())
            except EOFError:
                pass
        if status >= 0:
            return f"it ended with status {status}" if status else None
        memory = ", as when memory runs out" if -status == signal.SIGKILL else ""
        return f"it was killed by {signal.Signals(-status).name}{memory}"

    def stop(self) -> None:
        self._process.kill()
        self._process.join()


def _run(
    cell: Cell, folder: Path, threads: int, environment: dict[str, str], report: Connection
) -> None:
    os.environ.update(environment)
    torch.set_num_threads(threads)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _log_to(folder / LOG_FILE)
    try:
        fit(cell.config, folder, cell=cell.place)
    except Exception as error:
        traceback.print_exc()
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        report.send(cause.splitlines()[0][:1000])
        sys.exit(1)


def _end_with_parent() -> None:
    """A run that outlived a killed sweep would keep its folder locked against the restart."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _log_to(path: Path) -> None:
    with path.open("a") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    logger = logging.getLogger("neurolight")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
