"""What has been found out about a dataset's files, kept in the cache with its warnings."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import neurolight
from neurolight.atomic import write_text
from neurolight.digests import digest, digest_file
from neurolight.errors import InputError
from neurolight.io.formats import companions
from neurolight.io.images.opening import digest_source

T = TypeVar("T")

_SMALL_FILE = 1 << 26
_READERS = ("data", "io", "filters", "morphology", "volumes")


class Memo:
    """Results of slow steps, as JSON files named by a hash of their inputs and of our code.

    A result that is looked up logs the warnings that computing it did, each of them once.
    A step that raises leaves nothing, and a cache that cannot be written only costs time.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._said: set[str] = set()
        self._depth = 0
        self._digests: dict[Path, str] = {}

    def digest_of(self, path: Path) -> str:
        """`digest_source`, cached for a small file, where parsing its header takes most time."""
        if path not in self._digests:
            kept = None
            if path.is_file() and path.stat().st_size <= _SMALL_FILE:
                # A header may name files that are not there yet.
                key = "digest", str(path), digest_file(path), path.parent.stat().st_mtime_ns
                kept = self.get(key, lambda: None if companions(path) else digest_source(path))
            self._digests[path] = kept or digest_source(path)
        return self._digests[path]

    def get(self, key: Any, compute: Callable[[], T]) -> T:
        """The result kept under `key`, computed on first use. It must be plain JSON values."""
        path = self._folder / f"{digest(_code(), key)}.json"
        warnings: list[tuple[str, str]] = []
        self._depth += 1
        try:
            if kept := _read(path):
                result, warnings = kept
            else:
                with held_warnings() as warnings:
                    result = compute()
                with suppress(InputError, OSError):
                    text = json.dumps([result, warnings])
                    write_text(path, json.dumps([digest(path.name, text), text]), overwrite=True)
        finally:
            self._depth -= 1
            for logger, message in warnings:
                # Within another step, that one takes the warning over.
                if self._depth or message not in self._said:
                    logging.getLogger(logger).warning("%s", message)
                self._said.update(() if self._depth else [message])
        return result


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, str]]]:
    """Collect our warnings, silenced or not, in place of showing them.

    The list holds each one's logger and message. Other messages pass as ever.
    """
    top, warnings = logging.getLogger("neurolight"), list[tuple[str, str]]()
    outer = logging.Logger(top.name)
    outer.handlers, outer.propagate, outer.parent = top.handlers, top.propagate, top.parent

    class Holder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno == logging.WARNING:
                warnings.append((record.name, record.getMessage()))
            else:
                outer.handle(record)

    known = [name for name in [*logging.root.manager.loggerDict] if name.startswith("neurolight")]
    quiet = [one for one in map(logging.getLogger, known) if one.level > logging.WARNING]
    levels = {one: one.level for one in (top, *quiet)}
    top.handlers, top.propagate = [Holder()], False
    for logger in levels:
        if logger.getEffectiveLevel() > logging.WARNING:
            logger.setLevel(logging.WARNING)
    try:
        yield warnings
    finally:
        top.handlers, top.propagate = outer.handlers, outer.propagate
        for logger, level in levels.items():
            if logger.level != level:
                logger.setLevel(level)


def _read(path: Path) -> Any:
    """What was kept there, or None if it is missing or damaged."""
    try:
        checksum, text = json.loads(path.read_bytes())
        return json.loads(text) if checksum == digest(path.name, text) else None
    except (OSError, ValueError, TypeError):
        return None


@cache
def _code() -> str:
    """A hash of the modules that read and check files, so that an upgrade checks them again."""
    root = Path(neurolight.__file__).parent
    modules = sorted(path for package in _READERS for path in (root / package).rglob("*.py"))
    return digest(neurolight.__version__, [digest_file(path) for path in modules])
