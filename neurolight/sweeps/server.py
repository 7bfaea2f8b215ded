"""The fork server, which imports torch once for all trials and never runs it or touches a GPU."""

import multiprocessing
import signal
from typing import Any


def trial_context() -> Any:
    """The `multiprocessing` context of trials, with its server started.

    This imports nothing slow. Call it early, and the server's imports run beside the caller's.
    """
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver, resource_tracker

    forkserver.set_forkserver_preload(["neurolight.sweeps.trials", "neurolight.sweeps.preload"])
    # Ctrl-C is for the sweep, which stops its trials. The server and they inherit this mask.
    resource_tracker.ensure_running()  # it would clear the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return multiprocessing.get_context("forkserver")
