"""A leaderboard as Markdown, LaTeX, CSV or JSON. In each, users' text stays text."""

import csv
import io
import json
import re
from collections.abc import Callable
from typing import Any, Literal

from neurolight.atomic import escape_formula
from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.statistics.estimates import Difference, Estimate
from neurolight.reports.statistics.pooling import SPLITS
from neurolight.reports.tables.captions import caption_ranking, describe_unfinished, list_advice
from neurolight.reports.tables.columns import choose_columns
from neurolight.reports.tables.tradeoffs import describe_tradeoffs, find_front, find_importances
from neurolight.reports.text import printable
from neurolight.reports.volume_kinds import score_by_kind, volumes_by_kind

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$#!@]|:(?! )|(?<=www)\.")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"±": r"$\pm$", "≈": r"$\approx$", "Δ": r"$\Delta$", "²": "$^2$"}
)
FORMAT = 1
VERDICT_KEYS = ("verdict", "wins", "losses", "volumes", "seeds_needed", "volumes_needed", "advice")


def format_leaderboard(
    board: Leaderboard, form: Literal["markdown", "latex", "csv", "json"]
) -> str:
    """The tables as text. CSV and JSON hold every score, unrounded."""
    return FORMS[form][1](board)


def _markdown(board: Leaderboard) -> str:
    def escape(text: str) -> str:
        return _MARKDOWN.sub(lambda match: f"\\{match[0]}", printable(text))

    blocks = [f"# {escape(board.title)}"] if board.title else []
    for ranking in board.rankings:
        title, sentences = _words(board, ranking)
        headings, *rows = ([*map(escape, line)] for line in _table(ranking))
        rule = ["--:", ":--", *["--:"] * (len(headings) - 2)]
        table = "\n".join(f"| {' | '.join(line)} |" for line in (headings, rule, *rows))
        blocks += [f"## {escape(title)}", table, *map(escape, sentences)]
    if lines := _left_out(board):
        blocks += ["## Left out", "\n".join(f"- {escape(line)}" for line in lines)]
    return "\n\n".join(blocks) + "\n"


def _latex(board: Leaderboard) -> str:
    def escape(text: str) -> str:
        return printable(text).translate(_LATEX)

    lines = [r"% Needs \usepackage{booktabs}"]
    for ranking in board.rankings:
        title, sentences = _words(board, ranking)
        table = _table(ranking)
        headings, *rows = (" & ".join(map(escape, line)) + r" \\" for line in table)
        title = f"{board.title}. {title}" if board.title else title
        lines += [r"\begin{table}", r"\centering"]
        lines += [rf"\caption{{{escape(' '.join([f'{title}.', *sentences]))}}}"]
        lines += [rf"\begin{{tabular}}{{rl{'r' * (len(table[0]) - 2)}}}", r"\toprule", headings]
        lines += [r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join([*lines, *(f"% {printable(line)}" for line in _left_out(board))]) + "\n"


def _csv(board: Leaderboard) -> str:
    kind = {"volume_kind": board.volume_kind} if board.volume_kind else {}
    records = [_record(ranking, row) | kind for ranking in board.rankings for row in ranking.rows]
    records += [
        {"name": f"{cell.sweep}: {cell.cell}", "state": cell.state, "notes": cell.cause}
        for cell in board.unfinished
    ]
    fields = dict.fromkeys(key for record in records for key in record)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, fields))
    writer.writerows([_cell(record.get(field)) for field in fields] for record in records)
    return text.getvalue()


def _json(board: Leaderboard) -> str:
    record = {
        "format": FORMAT,
        "title": board.title,
        "metric": board.metric,
        "split": board.split,
        "volume_kind": board.volume_kind,
        "rankings": [_ranking(ranking) for ranking in board.rankings],
        "skipped": board.skipped,
        "unfinished": [cell.model_dump(exclude={"format"}) for cell in board.unfinished],
    }
    return json.dumps(record) + "\n"


FORMS: dict[str, tuple[str, Callable[[Leaderboard], str]]] = {
    "markdown": (".md", _markdown),
    "latex": (".tex", _latex),
    "csv": (".csv", _csv),
    "json": (".json", _json),
}
"""Each form's suffix and formatter."""


def _words(board: Leaderboard, ranking: Ranking) -> tuple[str, list[str]]:
    caption = caption_ranking(board, ranking)
    sentences = [*(f"Note: {note}." for note in caption.notes), *caption.remarks]
    if caption.legend:
        sentences.append(caption.legend)
    sentences += describe_tradeoffs(ranking, most_rows=len(ranking.rows))
    if advice := list_advice(ranking):
        sentences.append(f"Open verdicts: {'; '.join(advice)}.")
    return f"{caption.title} ({caption.summary})", sentences


def _table(ranking: Ranking) -> list[list[str]]:
    columns = choose_columns(ranking)
    lines = [[column.full_title for column in columns]]
    for row in ranking.rows:
        lines.append([column.read(row).full_text(margin=column.shows_margin) for column in columns])
    return lines


def _left_out(board: Leaderboard) -> list[str]:
    return [*map(describe_unfinished, board.unfinished), *(f"Skipped {s}" for s in board.skipped)]


def _record(ranking: Ranking, row: Row) -> dict[str, Any]:
    ranked, difference = ranking.score(row), row.difference
    record: dict[str, Any] = {
        "protocol": ranking.protocol,
        "rank": row.rank,
        "name": row.name,
        "state": "finished",
        "n": len(row.seeds),
        "parameters": row.parameters,
        "training_seconds": row.training_seconds,
        "labels_used": row.labels_used,
        "notes": "; ".join(row.notes),
        "baseline": ranking.baseline,
        "difference": difference and difference.mean,
        "difference_margin": difference and difference.margin,
        "difference_is_clear": difference and difference.clear,
    }
    for split in SPLITS:
        for key, score in row.scores[split].items():
            record |= {f"{split}_{key}": score.mean, f"{split}_{key}_margin": score.margin}
    record |= {
        "kind": row.kind,
        "fused": row.fused,
        "leak": ranking.leak,
        "failed": row.has_failed,
        "findings": "; ".join(dict.fromkeys(f.kind for r in row.runs for f in r.result.findings)),
        "missing": "; ".join(row.missing),
        "seeds_left_out": "; ".join(map(str, row.missing_folds)),
        "metric": ranking.metric,
        "interval": _interval_covers(ranking, row),
    }
    for name, ends in (
        ("score", ranked and ranked.interval),
        ("rank", row.rank_range),
        ("difference", difference and difference.interval),
    ):
        record[f"{name}_low"], record[f"{name}_high"] = ends or (None, None)
    return record | {f"difference_{key}": getattr(difference, key, None) for key in VERDICT_KEYS}


def _interval_covers(ranking: Ranking, row: Row) -> str | None:
    if row.rank is None:
        return None
    return "volumes" if ranking.covers_volumes(row) else "seeds"


def _cell(value: Any) -> Any:
    return escape_formula(printable(value)) if isinstance(value, str) else value


def _ranking(ranking: Ranking) -> dict[str, Any]:
    kinds, front = volumes_by_kind(ranking), find_front(ranking)
    return {
        "protocol": ranking.protocol,
        "protocol_parts": ranking.protocol_parts,
        "differences": ranking.differences,
        "leak": ranking.leak,
        "metric": ranking.metric,
        "split": ranking.split,
        "dataset": ranking.dataset,
        "volumes": ranking.volume_count,
        "groups": ranking.group_count,
        "volume_kinds": {kind: len(ids) for kind, ids in kinds.items()},
        "folds": ranking.folds,
        "margin": ranking.margin,
        "baseline": ranking.baseline,
        "notes": list(ranking.notes),
        "against": ranking.against,
        "pareto_front": front and [standing.row.name for standing in front.best],
        "importances": [
            {"sweep": each.sweep, "objective": each.objective.key, "shares": each.shares}
            for each in find_importances(ranking)
        ],
        "rows": [_row(ranking, row, kinds) for row in ranking.rows],
    }


def _row(ranking: Ranking, row: Row, kinds: dict[str, list[str]]) -> dict[str, Any]:
    return {
        "rank": row.rank,
        "rank_range": row.rank_range,
        "name": row.name,
        "method": row.runs[0].result.method,
        "recipe": row.recipe,
        "kind": row.kind,
        "fused": row.fused,
        "failed": row.has_failed,
        "missing": row.missing,
        "n": len(row.seeds),
        "seeds_left_out": list(row.missing_folds),
        "interval": _interval_covers(ranking, row),
        "parameters": row.parameters,
        "training_seconds": row.training_seconds,
        "labels_used": row.labels_used,
        "difference": row.difference and _difference(row.difference),
        **{
            split: {key: _estimate(score) for key, score in scores.items()}
            for split, scores in row.scores.items()
        },
        "by_volume_kind": score_by_kind(ranking, row, kinds),
        "runs": [
            {
                "seed": run.result.seed,
                "fold": run.result.fold,
                "path": str(run.path),
                **run.result.model_dump(include={"findings"}),
            }
            for run in row.runs
        ],
    }


def _difference(difference: Difference) -> dict[str, Any]:
    verdict = {key: getattr(difference, key) for key in ("clear", *VERDICT_KEYS)}
    return _estimate(difference) | verdict


def _estimate(score: Estimate) -> dict[str, Any]:
    return {"mean": score.mean, "interval": score.interval, "n": score.n}
