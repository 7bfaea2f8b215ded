"""Results from a W&B project, and a leaderboard into one."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neurolight.config.files import RESULT_FILE
from neurolight.errors import InputError
from neurolight.reports.collect import FoundRun
from neurolight.reports.columns import choose_columns, row_marks
from neurolight.reports.rankings import Leaderboard, Ranking
from neurolight.runs.result import read_result

log = logging.getLogger(__name__)


def fetch_runs(project: str, skipped: list[str]) -> list[FoundRun]:
    """The results that the runs of ENTITY/PROJECT hold as artifacts."""
    runs = []
    with _reaching(project), tempfile.TemporaryDirectory() as folder:
        import wandb

        for remote in wandb.Api().runs(project):
            for artifact in remote.logged_artifacts():
                if artifact.type != "result":
                    continue
                where = Path(f"wandb:{project}", remote.id, RESULT_FILE)
                local = Path(artifact.download(root=tempfile.mkdtemp(dir=folder)), RESULT_FILE)
                try:
                    runs.append(FoundRun(where, read_result(local)))
                except InputError as error:
                    skipped.append(f"{where}, downloaded as {error}")
    return runs


def publish_leaderboard(board: Leaderboard, project: str) -> None:
    """Log each ranking as a table, in a new run of [ENTITY/]PROJECT. WANDB_MODE is honoured."""
    entity, _, name = project.rpartition("/")
    kind = f", {board.volume_kind} volumes only" if board.volume_kind else ""
    with _reaching(project):
        import wandb

        settings = wandb.Settings(console="off", x_disable_stats=True, x_disable_meta=True)
        with wandb.init(
            entity=entity or None,
            project=name,
            name=(board.title or "leaderboard") + kind,
            job_type="leaderboard",
            reinit="create_new",
            settings=settings,
        ) as run:
            for number, ranking in enumerate(board.rankings, 1):
                titles, rows = _table(ranking)
                run.log({f"leaderboard/table-{number}": wandb.Table(columns=titles, data=rows)})
    log.info("Logged the leaderboard to the W&B project %s", project)


def _table(ranking: Ranking) -> tuple[list[str | int], list[list[Any]]]:
    columns = choose_columns(ranking)
    titles = [f"{column.split or ''} {column.title}".strip() for column in columns]
    rows = [
        [
            *(c.read(row).text if c.words else c.read(row).value for c in columns),
            ", ".join(row_marks(row)),
            ", ".join(row.missing),
            row.difference and row.difference.advice,
        ]
        for row in ranking.rows
    ]
    return [*titles, "Marks", "Missing volumes", "Advice"], rows


@contextmanager
def _reaching(project: str) -> Iterator[None]:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    try:
        yield
    except Exception as error:  # wandb raises ValueError, its own errors and its HTTP client's
        raise InputError(
            f"the W&B project {project} cannot be used ({error}); "
            "check its name, and run 'wandb login'"
        ) from error
