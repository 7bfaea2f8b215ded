"""The fork server, which imports torch once for all trials and never runs it or touches a GPU."""

import multiprocessing
from typing import Any


def trial_context() -> Any:
    """The `multiprocessing` context of trials, with its server started.

    This imports nothing slow. Call it early, and the server's imports run beside the caller's.
    """
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["neurolight.sweeps.trials", "neurolight.sweeps.preload"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")
