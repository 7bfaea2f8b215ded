"""A leaderboard as one JSON value."""

import json
from typing import Any

from neurolight.reports.differences import is_clear
from neurolight.reports.estimates import Estimate
from neurolight.reports.rankings import Leaderboard, Ranking, Row

FORMAT = 1


def format_json(board: Leaderboard) -> str:
    """Every row with all its scores, unrounded."""
    return json.dumps(
        {
            "format": FORMAT,
            "metric": board.metric,
            "split": board.split,
            "rankings": [_ranking(ranking) for ranking in board.rankings],
            "skipped": board.skipped,
            "unfinished": [cell.model_dump(exclude={"format"}) for cell in board.unfinished],
        }
    )


def _ranking(ranking: Ranking) -> dict[str, Any]:
    return {
        "protocol": ranking.protocol,
        "protocol_parts": ranking.protocol_parts,
        "differences": ranking.differences,
        "split": ranking.split,
        "baseline": ranking.baseline,
        "notes": list(ranking.notes),
        "rows": [_row(row) for row in ranking.rows],
    }


def _row(row: Row) -> dict[str, Any]:
    return {
        "rank": row.rank,
        "name": row.name,
        "method": row.runs[0].result.method,
        "recipe": row.recipe,
        "n": len(row.runs),
        "parameters": row.parameters,
        "training_seconds": row.training_seconds,
        "labels_used": row.labels_used,
        "difference": row.difference
        and _estimate(row.difference) | {"clear": is_clear(row.difference)},
        **{
            split: {key: _estimate(score) for key, score in scores.items()}
            for split, scores in row.scores.items()
        },
        "runs": [{"seed": run.result.seed, "path": str(run.path)} for run in row.runs],
    }


def _estimate(score: Estimate) -> dict[str, Any]:
    return {"mean": score.mean, "interval": score.interval, "n": score.n}
