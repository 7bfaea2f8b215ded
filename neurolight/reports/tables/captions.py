"""The sentences around a ranking's table, whatever it is drawn in."""

from collections.abc import Sequence
from dataclasses import dataclass

from neurolight.errors import name_some
from neurolight.reports.leaderboard import row_named
from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.statistics.pooling import Split
from neurolight.reports.tables.tradeoffs import explain_lacking_importances
from neurolight.reports.text import count
from neurolight.runs.result import FINDINGS, LEAKS
from neurolight.runs.unfinished import Unfinished
from neurolight.scores import VOXEL_F1


@dataclass(frozen=True)
class Caption:
    """What a reader must know of a table.

    Attributes:
        notes: What the manifests say of the data.
        remarks: Why it stands apart, where it is not ranked as was asked, what rows lack, and
            what went wrong with their runs.
        legend: What its intervals cover, and how to read any differences from the baseline.
    """

    title: str
    summary: str
    notes: list[str]
    remarks: list[str]
    legend: str


def caption_ranking(board: Leaderboard, ranking: Ranking) -> Caption:
    """Describe one of the board's rankings."""
    score, rows = ranking.describe(ranking.metric), len(ranking.rows)
    title = "Not ranked"
    summary = f"{count(ranking.run_count, 'run')} of {count(rows, 'recipe')}"
    if ranking.rows[0].rank:
        title = f"{score.title} on {ranking.split}"
        title += f", {board.volume_kind} volumes only" if board.volume_kind else ""
        summary += f", {'lower' if score.lower_is_better else 'higher'} is better"
    title += f", with leaked {ranking.leak}" if ranking.leak else ""
    if len(board.rankings) > 1:
        tables = [(other.protocol, other.leak) for other in board.rankings]
        number = tables.index((ranking.protocol, ranking.leak)) + 1
        title = f"Table {number}: {title}"
    notes = [
        note if carriers == rows else f"{note} ({carriers} of {rows} rows)"
        for note, carriers in ranking.notes.items()
    ]
    remarks = [*_table_remarks(board, ranking), *_row_remarks(ranking), *_findings(ranking)]
    remarks += explain_lacking_importances(ranking)
    legend = f"{_intervals(ranking)} {_comparison(ranking)}".strip()
    return Caption(title, summary, notes, remarks, legend)


def list_advice(ranking: Ranking) -> list[str]:
    """A line for each thing that open verdicts need, with the rows that need it."""
    rows: dict[str, list[Row]] = {}
    for row in ranking.rows:
        if row.difference and row.difference.advice:
            rows.setdefault(row.difference.advice, []).append(row)
    return [f"{_names(found)}: {advice}" for advice, found in rows.items()]


def describe_unfinished(cell: Unfinished) -> str:
    """As in 'Failed in dual-structures: structure=PU/seed-1 (the cause)'."""
    cause = f" ({cell.cause})" if cell.cause else ""
    return f"{cell.state.capitalize()} in {cell.sweep}: {cell.cell}{cause}"


def _table_remarks(board: Leaderboard, ranking: Ranking) -> list[str]:
    remarks = [f"These scores flatter, as {LEAKS[ranking.leak]}."] if ranking.leak else []
    if ranking.protocol != board.rankings[0].protocol:
        reasons = "; ".join(ranking.differences.values()) or "another protocol"
        remarks.append(f"Not comparable with table 1: {reasons}.")
    if board.volume_kind:
        remarks.append(
            f"Every score is of the volumes of the kind {board.volume_kind} alone. Checkpoints "
            "and thresholds were not chosen anew for that kind."
        )
    whole = [row for row in ranking.rows if row.seeds]
    if not whole:
        return remarks
    if ranking.split is None:
        return [*remarks, "These runs have no scores, as no val or test volume has a label."]
    if ranking.split != board.split:
        remarks.append(f"These runs have no {board.split} scores, so {ranking.split} is shown.")
    if ranking.in_place_of:
        remarks.append(_substitution(ranking, whole, ranking.split))
    if ranking.describe(ranking.metric).source == "agreement" and (
        doubtful := [row for row in whole if row.may_count_crossings(ranking.split)]
    ):
        remarks.append(
            "In 2D or against masks, these rows' gold has a fork at each crossing and lacks "
            f"covered neurites, which 'neurolight test' mends: {_names(doubtful)}."
        )
    if ranking.baseline and (asked := ranking.asked_baseline) and not row_named(whole, asked):
        remarks.append(f"No single row here is named {asked}, so the baseline is the best on val.")
    for key in ranking.against:
        if lacking := sum(row.mean(key, ranking.split) is None for row in whole if row.rank):
            remarks.append(f"The Pareto front leaves out {count(lacking, 'row')} without {key}.")
    if unranked := sum(row.rank is None for row in whole):
        remarks.append(f"No rank for {count(unranked, 'row')} without {ranking.metric}.")
    return remarks


def _substitution(ranking: Ranking, rows: Sequence[Row], split: Split) -> str:
    """Why another score ranks the rows."""
    wanted, used = str(ranking.in_place_of), ranking.metric
    if used == VOXEL_F1:
        return (
            f"These runs have no {wanted}, as trees are not scored where labels are sparse, "
            f"so {used} ranks them."
        )
    if not any(wanted in row.scores[split] for row in rows):
        return f"These runs were stored without {wanted}, so {used} ranks them."
    lacking = [row for row in rows if len(row.seed_scores(wanted, split)) < len(row.seeds)]
    return (
        f"All rows are ranked by {used}, as some were stored without {wanted}: {_names(lacking)}. "
        f"'neurolight test' adds it, and --metric {wanted} ranks only those that have it."
    )


def _row_remarks(ranking: Ranking) -> list[str]:
    remarks = []
    for row in ranking.rows:
        if lacking := "; ".join(
            f"seed {seed} lacks fold{'s' * (len(folds) > 1)} {', '.join(map(str, folds))}"
            for seed, folds in row.missing_folds.items()
        ):
            fate = "Left out of" if row.seeds else "No seed has every fold, so no rank for"
            remarks.append(f"{fate} {row.name}: {lacking}.")
        if row.missing:
            remarks.append(
                f"Missing from {row.name}, and scored as empty: {', '.join(row.missing)}."
            )
    if any(row.fused for row in ranking.rows):
        remarks.append(
            "A fused row traces the image fused with its probability, so it can score well with a "
            "poor network. Its unfused score is from the probability alone."
        )
    return remarks


def _findings(ranking: Ranking) -> list[str]:
    """A remark for each kind of finding, with the rows that have it and what to try."""
    remarks = []
    for kind, title in FINDINGS.items():
        names, advice = [], ""
        for row in ranking.rows:
            if found := [f for run in row.runs for f in run.result.findings if f.kind == kind]:
                some = f" ({len(found)} of {len(row.runs)} runs)" * (len(found) < len(row.runs))
                names.append(row.name + some)
                advice = found[0].advice
        if names:
            remarks.append(f"{title}: {name_some(names)}. {advice}")
    return remarks


def _intervals(ranking: Ranking) -> str:
    ranked = [row for row in ranking.rows if row.rank]
    if not ranked:
        return ""
    data = count(ranking.volume_count, "volume") if ranking.volume_count else "the volumes"
    data += f" of {ranking.dataset}" if ranking.dataset else ""
    data += f" in {count(ranking.group_count, 'group')}" if ranking.group_count else ""
    data += f", cross-validated in {ranking.folds} folds" if ranking.folds else ""
    uncovered = [row for row in ranked if not ranking.covers_volumes(row)]
    sources = f"seeds and {'groups' if ranking.group_count else 'volumes'}"
    sources = "seeds alone" if len(uncovered) == len(ranked) else sources
    corrected = f", corrected for {len(ranked):,} rows" if len(ranked) > 1 else ""
    text = f"Means over n seeds and {data}, with 95% intervals that cover {sources}{corrected}."
    if uncovered and ranking.interval == "volumes":
        if len(uncovered) == len(ranked):
            return f"{text} These results hold no scores of single volumes."
        text += f" They cover seeds alone without scores of single volumes: {_names(uncovered)}."
    if ranking.interval == "volumes" and (ranking.group_count or ranking.volume_count) == 1:
        unit = "group" if ranking.group_count else "volume"
        text += f" A single {unit} gives none; --interval seeds compares on it alone."
    return text


def _comparison(ranking: Ranking) -> str:
    if ranking.baseline is None:
        return ""
    same = f"same (within {ranking.margin:g}) " if ranking.margin else ""
    text = f"Δ is a row minus {ranking.baseline}. Its verdict is better, worse, {same}or open."
    if any(row.difference and row.difference.volumes for row in ranking.rows):
        text += " Wins counts the volumes on which it beats that row."
    text += " Ranks are those that it could hold."
    seeded = [row for row in ranking.rows if row.rank and row.parameters != 0]
    if lone := [row for row in seeded if row.kind != "run" and len(ranking.seed_scores(row)) == 1]:
        if any(len(ranking.seed_scores(row)) > 1 for row in seeded):
            text += f" Taken to vary by seed as the rows with several seeds do: {_names(lone)}."
        else:
            text += f" Judged as a fixed output, as no row has several seeds: {_names(lone)}."
    return text


def _names(rows: Sequence[Row]) -> str:
    return name_some(row.name for row in rows)
