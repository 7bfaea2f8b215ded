"""Progress on stderr: a bar in a terminal, and a line for each tenth in a log file."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

_QUIET_SECONDS = 5.0


def progress_bar(items: Sequence[T], what: str) -> Iterator[T]:
    """The items, counted on stderr as they are used."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import track

        yield from track(items, what, console=Console(stderr=True), transient=True)
        return
    said, total = time.monotonic(), len(items)
    for done, item in enumerate(items, start=1):
        yield item
        new_tenth = 10 * done // total > 10 * (done - 1) // total
        if new_tenth and time.monotonic() - said > _QUIET_SECONDS:
            log.info("%s: %d of %d", what, done, total)
            said = time.monotonic()


def format_duration(seconds: float) -> str:
    """As in '45 s', '2.5 min' and '1.2 h'."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 3600 else f"{seconds / 3600:.1f} h"


@contextmanager
def silenced(*names: str, below: int = logging.ERROR) -> Iterator[None]:
    """Hold back the lesser messages of some loggers, and of those under them."""
    levels = {quiet: quiet.level for quiet in map(logging.getLogger, names)}
    try:
        for quiet in levels:
            quiet.setLevel(below)
        yield
    finally:
        for quiet, level in levels.items():
            quiet.setLevel(level)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, str]]]:
    """Collect our warnings, as each one's logger and message, in place of showing them."""
    top, warnings = logging.getLogger("neurolight"), list[tuple[str, str]]()
    outer = logging.Logger(top.name)
    outer.handlers, outer.propagate, outer.parent = top.handlers, top.propagate, top.parent

    class Holder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno == logging.WARNING:
                warnings.append((record.name, record.getMessage()))
            else:
                outer.handle(record)

    top.handlers, top.propagate = [Holder()], False
    try:
        with silenced(top.name, below=min(top.getEffectiveLevel(), logging.WARNING)):
            yield warnings
    finally:
        top.handlers, top.propagate = outer.handlers, outer.propagate
