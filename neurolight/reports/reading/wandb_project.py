"""Results from a W&B project."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neurolight.config.files import RESULT_FILE
from neurolight.errors import InputError
from neurolight.reports.reading.run_folders import FoundRun
from neurolight.runs.result import read_result


def fetch_runs(project: str, skipped: list[str]) -> list[FoundRun]:
    """The newest result of each run of ENTITY/PROJECT, the newest run first.

    A run is left out if `--overwrite` has discarded it, and its replacement has a result there.
    """
    with reaching(project), tempfile.TemporaryDirectory() as folder:
        import wandb

        newest = {}
        for remote in wandb.Api().runs(project):
            with _skipping(_path_of(project, remote.id), skipped):
                if artifact := _newest_result(remote):
                    newest[remote.id] = artifact
        discarded = [old for artifact in newest.values() for old in _replaced_by(artifact)]
        runs = []
        # Of two runs with one recipe and seed, a leaderboard keeps the first.
        for run_id in sorted(newest, key=lambda each: newest[each].created_at, reverse=True):
            if run_id not in discarded:
                with _skipping(where := _path_of(project, run_id), skipped):
                    local = newest[run_id].download(tempfile.mkdtemp(dir=folder), skip_cache=True)
                    runs.append(FoundRun(where, read_result(Path(local, RESULT_FILE))))
    return runs


def _newest_result(remote: Any) -> Any:
    """A run that was given more epochs has a result for each time that it finished."""
    results = [artifact for artifact in remote.logged_artifacts() if artifact.type == "result"]
    whole = [artifact for artifact in results if artifact.state == "COMMITTED"]
    if results and not whole:
        raise InputError("its upload has not finished")
    return max(whole, key=lambda artifact: artifact.created_at, default=None)


def _replaced_by(artifact: Any) -> list[Any]:
    ids = artifact.metadata.get("replaces")
    return ids if isinstance(ids, list) else []


def _path_of(project: str, run_id: str) -> Path:
    return Path(f"wandb:{project}", run_id, RESULT_FILE)


@contextmanager
def _skipping(where: Path, skipped: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        skipped.append(f"{where}: cannot be used ({error})")


@contextmanager
def reaching(project: str) -> Iterator[None]:
    """Turn any trouble with W&B into an error that names the project."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    try:
        yield
    except Exception as error:  # wandb raises ValueError, its own errors and its HTTP client's
        raise InputError(
            f"the W&B project {project} cannot be used ({error}); "
            "check its name and the network, and run 'wandb login'"
        ) from error
