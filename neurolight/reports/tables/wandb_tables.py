"""A leaderboard as tables in a W&B project."""

import logging
import os
from pathlib import Path
from shlex import quote
from typing import Any

from neurolight.reports.rankings import Leaderboard, Ranking
from neurolight.reports.reading.wandb_project import reaching
from neurolight.reports.tables.columns import choose_columns, row_marks

log = logging.getLogger(__name__)

_UPLOAD_SECONDS = 60


def publish_leaderboard(board: Leaderboard, project: str) -> None:
    """Log each ranking as a table, in a new run of [ENTITY/]PROJECT. WANDB_MODE is honoured."""
    entity, _, name = project.rpartition("/")
    kind = f", {board.volume_kind} volumes only" if board.volume_kind else ""
    with reaching(project):
        import wandb

        settings = wandb.Settings(
            console="off",
            x_disable_stats=True,
            x_disable_meta=True,
            finish_timeout=float(os.environ.get("WANDB_FINISH_TIMEOUT") or _UPLOAD_SECONDS),
            finish_timeout_raises=True,
        )
        with wandb.init(
            entity=entity or None,
            project=name,
            name=(board.title or os.environ.get("WANDB_NAME") or "leaderboard") + kind,
            job_type="leaderboard",
            reinit="create_new",
            settings=settings,
        ) as run:
            for number, ranking in enumerate(board.rankings, 1):
                titles, rows = _table(ranking)
                run.log({f"leaderboard/table-{number}": wandb.Table(columns=titles, data=rows)})
            kept = Path(run.dir).parent if run.offline else None
    if kept:
        log.info("W&B is offline. To publish the leaderboard, run: wandb sync %s", quote(str(kept)))
    else:
        log.info("Logged the leaderboard to the W&B project %s", project)


def _table(ranking: Ranking) -> tuple[list[str | int], list[list[Any]]]:
    columns = choose_columns(ranking)
    titles = [column.full_title for column in columns]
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
