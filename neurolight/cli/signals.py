"""End a command on Ctrl-C or SIGTERM, whatever its libraries make of the exception."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn


def run_until_signal(command: Callable[[], int], *, is_last: bool) -> int:
    """The command's status, or 128 plus the number of a signal that has ended it.

    Args:
        is_last: The process ends afterwards, so a later signal may simply kill it.
    """
    if threading.current_thread() is not threading.main_thread():
        return command()
    received, process, report = list[int](), os.getpid(), sys.unraisablehook

    def stop(number: int, _: object) -> NoReturn:
        if os.getpid() != process:  # a forked worker has nothing to clean up
            os._exit(128 + number)
        received.append(number)
        if hasattr(signal, "SIGCHLD"):  # torch would report the workers that the signal has ended
            before.setdefault(signal.SIGCHLD, signal.signal(signal.SIGCHLD, signal.SIG_DFL))
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def stop_again(lost: Any) -> None:
        # An exception cannot leave a finaliser, or a callback from compiled code.
        if received and issubclass(lost.exc_type, KeyboardInterrupt | SystemExit):
            threading.Timer(0.05, os.kill, (process, received[0])).start()
        elif not received:
            report(lost)

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    # A shell's background job ignores Ctrl-C, and goes on doing so.
    before = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    try:
        sys.unraisablehook = stop_again
        for number in list(before):
            signal.signal(number, stop)
        status = command()
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except BaseException:
        if not received:
            raise
    finally:
        sys.unraisablehook = report
        for number, old in before.items():
            signal.signal(number, signal.SIG_DFL if is_last else old)
    return 128 + received[0] if received else status
