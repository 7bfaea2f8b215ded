"""What the page holds of each ranking, within limits that keep it quick to open."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from neurolight.config.keys import flatten
from neurolight.reports.page.budget import is_trained
from neurolight.reports.page.details import Details, differing_settings
from neurolight.reports.page.overlays import Gallery, embed_overlays
from neurolight.reports.page.views import ScoreView, count_further_scores, order_scores, top_rows
from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.tables.columns import UNKNOWN, Column
from neurolight.reports.text import count, last_parts

DETAILED_ROWS = 100
"""In the whole page."""

CURVES = 6
"""The scores whose val curves are drawn."""

_OF_A_BUDGET = ("parameters", "time", "labels")


class Fact(NamedTuple):
    name: str
    value: str
    remark: str = ""


def list_facts(ranking: Ranking) -> list[Fact]:
    return [
        Fact("Dataset", name_dataset(ranking) or UNKNOWN),
        *_volumes(ranking),
        Fact("Rows", f"{len(ranking.rows):,}", f"from {count(ranking.run_count, 'run')}"),
        _seeds(ranking),
        _dates(ranking),
    ]


def name_dataset(ranking: Ranking) -> str | None:
    """Results of the first release hold no name, so theirs is read from the manifest's path."""
    if ranking.dataset:
        return ranking.dataset
    manifest = flatten(ranking.rows[0].runs[0].result.config).get("data.manifest")
    if not isinstance(manifest, str):
        return None
    name = last_parts(manifest).removeprefix("…/").partition("/")[0].removesuffix(".csv")
    return None if name in ("manifest", "…", ".", "..", "") else name


def _volumes(ranking: Ranking) -> list[Fact]:
    if ranking.split is None:
        return []
    groups = f"in {count(ranking.group_count, 'group')}" if ranking.group_count else ""
    total = f"{ranking.volume_count:,}" if ranking.volume_count else UNKNOWN
    facts = [Fact(f"{ranking.split.capitalize()} volumes", total, groups)]
    if ranking.folds:
        return [*facts, Fact("Folds", str(ranking.folds), "each volume is tested once")]
    other = "val" if ranking.split == "test" else "test"
    results = (row.runs[0].result for row in ranking.rows)
    if others := {v.id for result in results for v in result.volumes if v.split == other}:
        facts.append(Fact(f"{other.capitalize()} volumes", f"{len(others):,}"))
    return facts


def _seeds(ranking: Ranking) -> Fact:
    """A filter, an ensemble or a submission has no seeds to count beside the trained rows."""
    trained = [row for row in ranking.rows if is_trained(row)]
    counts = {len(row.seeds) for row in trained or ranking.rows}
    return Fact("Seeds", _span(counts), f"for each {'trained ' if trained else ''}row")


def _dates(ranking: Ranking) -> Fact:
    dates = {run.result.date for row in ranking.rows for run in row.runs}
    if not (known := {date for date in dates if date}):
        return Fact("Scored", UNKNOWN)
    return Fact("Scored", _span(known), "unknown for some runs" if dates - known else "")


def _span(values: Collection[int] | Collection[str]) -> str:
    return " to ".join(dict.fromkeys([str(min(values)), str(max(values))]))


class Section:
    """One ranking's part of the page.

    Args:
        detailed: The top rows, each with its overlays.
        further: How many scores to offer besides the board's own.

    Attributes:
        ids: By recipe, the number that stands for a row in every view.
        views: By each score that is offered, the board's own first.
        scores_left_out: Those that could rank it, but are not offered.
        details: By recipe, for the top rows.
        common_notes: Those that every row carries, which no row repeats.
        volume_kind: The only kind of volume that is scored, if the board is of one.
    """

    def __init__(
        self, board: Leaderboard, number: int, detailed: Sequence[tuple[Row, Gallery]], further: int
    ) -> None:
        self.ranking = ranking = board.rankings[number - 1]
        self.number, self.volume_kind = number, board.volume_kind
        self.facts = list_facts(ranking)
        self.ids = {row.recipe: at for at, row in enumerate(ranking.rows)}
        others = order_scores(ranking)
        keys = [ranking.metric, *others[:further]]
        self.views = [ScoreView(board, ranking, key, self.ids) for key in keys]
        self.scores_left_out = [ranking.describe(key) for key in others[further:]]
        settings = differing_settings([row for row, _ in detailed])
        self.details = {
            row.recipe: Details(self.views[0], row, keys[:CURVES], differing, gallery)
            for (row, gallery), differing in zip(detailed, settings, strict=True)
        }
        self.common_notes = {note for note, n in ranking.notes.items() if n == len(ranking.rows)}

    @property
    def heading(self) -> str:
        dataset = name_dataset(self.ranking)
        return f"Table {self.number}" + (f": {dataset}" if dataset else "")

    @property
    def budget_columns(self) -> list[Column]:
        return [column for column in self.views[0].columns if column.key in _OF_A_BUDGET]

    def table_columns(self, view: ScoreView) -> list[Column]:
        """The table of budgets takes some over, if it holds every row."""
        moved = _OF_A_BUDGET if len(self.details) == len(self.ranking.rows) else ()
        return [column for column in view.columns if column.key not in moved]

    @property
    def first_pair(self) -> tuple[int, int]:
        """The top row and the baseline, or the top two if those are one."""
        baseline = self.views[0].baseline
        return 0, (self.ids[baseline.recipe] if baseline else 0) or 1

    @property
    def overlay_counts(self) -> tuple[int, int]:
        """How many are embedded, and how many the rows with details have."""
        galleries = [details.gallery for details in self.details.values()]
        return sum(len(g.overlays) for g in galleries), sum(g.available for g in galleries)


def plan_sections(board: Leaderboard) -> list[Section]:
    shares = _share_out(DETAILED_ROWS, [len(ranking.rows) for ranking in board.rankings])
    tables = [(r, top_rows(r, share)) for r, share in zip(board.rankings, shares, strict=True)]
    galleries = embed_overlays(tables)
    further = count_further_scores(board)
    return [
        Section(board, number, [(r, galleries[ranking.protocol, r.recipe]) for r in rows], further)
        for number, (ranking, rows) in enumerate(tables, 1)
    ]


def _share_out(total: int, wanted: Sequence[int]) -> list[int]:
    """One to each in turn, from the first, until none is left or wanted."""
    turns = [at for turn in range(total) for at, most in enumerate(wanted) if turn < most][:total]
    return [turns.count(at) for at in range(len(wanted))]
