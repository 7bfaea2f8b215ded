"""Where a study is kept, and the locks by which its workers share it. A kill frees every lock."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy
from filelock import FileLock, Timeout
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from neurolight.atomic import flush, naming_write_faults
from neurolight.digests import digest
from neurolight.errors import InputError

JOURNAL = "study.log"
_ENTRY = b'{"op_code"'

# So that the server frees the locks of a node that has vanished within about a minute.
_KEEPALIVE = {"tcp_keepalives_idle": 30, "tcp_keepalives_interval": 10, "tcp_keepalives_count": 3}


class Locks(ABC):
    """Named locks among all the workers of one study."""

    @abstractmethod
    def take(self, name: str) -> bool:
        """Take a lock if it is free."""

    @abstractmethod
    def release(self, name: str) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Release them all."""

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        while not self.take(name):
            time.sleep(0.05)
        try:
            yield
        finally:
            self.release(name)


@dataclass(frozen=True)
class Storage:
    """A journal file in the sweep's `folder`, or the PostgreSQL database at `url`."""

    folder: Path
    url: str | None = None

    def __post_init__(self) -> None:
        if self.url is not None and not self.url.startswith(("postgresql:", "postgresql+")):
            raise InputError(
                "--storage takes a URL like postgresql://USER@HOST/DATABASE; "
                "leave it out for a journal file in the sweep's folder"
            )

    def open(self) -> BaseStorage:
        if self.url is None:
            journal = self.folder / JOURNAL
            try:
                return JournalStorage(_Journal(journal))
            except InputError:
                raise
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f"{journal}: is damaged, or is no study's journal; move it away, and the "
                    "results will fill a new one"
                ) from error
        with _database_errors():
            return RDBStorage(self.url, engine_kwargs={"pool_pre_ping": True})

    def locks(self, study: str) -> Locks:
        if self.url is None:
            return _FileLocks(self.folder / ".locks")
        with _database_errors():
            return _AdvisoryLocks(self.url, study)


class _Journal(JournalFileBackend):
    """Optuna's file, which here survives a full disk, and is changed only by an entry."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with naming_write_faults(path):
            if path.exists():
                with path.open("rb") as file:
                    if not _ENTRY.startswith(file.read(len(_ENTRY))):
                        raise ValueError("it is another program's file")
            # Optuna's own lock outlives a killed holder by 30 seconds.
            self._guard = FileLock(path.with_name(f".{path.name}.lock"))
            super().__init__(str(path), self._guard)  # type: ignore[arg-type]
            flush(path.parent)

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        remedy = "once that is mended, the same command goes on"
        with naming_write_faults(self._path, remedy), self._guard:
            # A full disk or a power cut may leave half a line, which would spoil the next.
            with self._path.open("r+b") as file:
                file.seek(max(self._path.stat().st_size - 1, 0))
                if file.read(1) != b"\n":
                    file.truncate(self._path.read_bytes().rfind(b"\n") + 1)
            super().append_logs(logs)


class _FileLocks(Locks):
    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._held: dict[str, FileLock] = {}

    def take(self, name: str) -> bool:
        lock = FileLock(self._folder / digest(name))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            return False
        self._held[name] = lock
        return True

    def release(self, name: str) -> None:
        self._held.pop(name).release()

    def close(self) -> None:
        for name in list(self._held):
            self.release(name)


class _AdvisoryLocks(Locks):
    """They last as long as one connection, so the workers need no file system in common."""

    def __init__(self, url: str, study: str) -> None:
        self._study = study
        engine = sqlalchemy.create_engine(
            url, isolation_level="AUTOCOMMIT", poolclass=sqlalchemy.NullPool
        )
        self._connection = engine.connect()
        for setting, value in _KEEPALIVE.items():
            self._connection.execute(sqlalchemy.text(f"SET {setting} = {value}"))

    def take(self, name: str) -> bool:
        return self._call("pg_try_advisory_lock", name)

    def release(self, name: str) -> None:
        self._call("pg_advisory_unlock", name)

    def close(self) -> None:
        self._connection.close()

    def _call(self, function: str, name: str) -> bool:
        # A lock without a name is the whole database's: studies share its tables.
        key = int(digest(name and self._study, name)[:15], 16)
        with _database_errors():
            query = sqlalchemy.text(f"SELECT {function}(CAST(:key AS bigint))")
            return bool(self._connection.scalar(query, {"key": key}))


@contextmanager
def _database_errors() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            "--storage needs a PostgreSQL driver; install neurolight with its extra [postgres]"
        ) from error
    except (sqlalchemy.exc.SQLAlchemyError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise InputError(f"--storage: the database cannot be used ({cause})") from error
