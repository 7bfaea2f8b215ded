"""A ranking as one score ranks it. The page holds a view for each score that it offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from neurolight.reports.effects import Effect, find_effects
from neurolight.reports.leaderboard import rank_by
from neurolight.reports.page.axis import Axis, choose_axis, fit_axis
from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.statistics.estimates import Difference
from neurolight.reports.statistics.pooling import by_key
from neurolight.reports.tables.captions import caption_ranking
from neurolight.reports.tables.columns import choose_columns
from neurolight.reports.tables.tradeoffs import find_front, find_importances
from neurolight.reports.text import count, shown
from neurolight.reports.volume_kinds import score_by_kind, volumes_by_kind
from neurolight.scores import SCORES, Score

MATRIX_ROWS = 12

SYMBOLS = {"better": "▲", "worse": "▼", "same": "=", "open": "?"}
"""They tell the verdicts apart where there is no colour."""
LISTED_ROWS = 100
"""The rows that a table lists by any score but the board's own, and shows at first by that one."""

MAX_BYTES = 3_000_000
MAX_WORK = 750_000
"""Of all further views together: their size, and the scores of runs and volumes that they read."""

MOST_KINDS = 12
"""A column with more values than this is hardly a sorting into kinds, and gets no table."""

_KIND_BYTES = 40
_ROW_BYTES, _CELL_BYTES, _VOLUME_BYTES = 1200, 300, 8
_LEAST_WORK = 48


@dataclass(frozen=True)
class WordedGap:
    """A difference, as the page words it."""

    difference: Difference
    score: Score

    @property
    def verdict(self) -> str:
        return self.difference.verdict

    @property
    def gap(self) -> str:
        return self._signed(self.difference.mean)

    @property
    def interval(self) -> str:
        ends = self.difference.interval
        return " to ".join(map(self._signed, ends)) if ends else "no interval"

    @property
    def wins(self) -> str:
        found = self.difference
        return f"wins {found.wins} of {found.volumes}" if found.volumes else ""

    @property
    def sentence(self) -> str:
        found = self.difference
        verdict = self.verdict.capitalize() + (f" ({found.advice})" if found.advice else "")
        text = f"{verdict}: {self.gap}, {'interval ' if found.interval else ''}{self.interval}."
        if found.volumes:
            text += f" It wins {found.wins} and loses {found.losses} of "
            text += f"{count(found.volumes, 'volume')}."
        return text

    def _signed(self, value: float) -> str:
        return f"{value:+.{self.score.decimals}f}"


@dataclass(frozen=True)
class Matrix:
    """Each of some rows against each other.

    Attributes:
        gaps: By row and then by the other, with None on the diagonal.
    """

    rows: list[Row]
    gaps: list[list[WordedGap | None]]


def top_rows(ranking: Ranking, most: int) -> list[Row]:
    """The first rows, of which the last gives way to the baseline if that stands lower."""
    rows = list(ranking.rows[:most])
    baseline = next((row for row in ranking.rows[most:] if row.name == ranking.baseline), None)
    return [*rows[:-1], baseline] if baseline and most > 1 else rows


def judge_pairs(ranking: Ranking) -> Matrix | None:
    """The verdicts among the top rows, if at least two are ranked."""
    rows = [row for row in top_rows(ranking, MATRIX_ROWS) if row.rank]
    if len(rows) < 2:
        return None
    score = ranking.describe(ranking.metric)
    return Matrix(
        rows,
        [[None if a is b else WordedGap(ranking.between(a, b), score) for b in rows] for a in rows],
    )


@dataclass(frozen=True)
class KindTable:
    """The listed rows' scores on each kind of volume.

    Attributes:
        counts: The volumes of each kind.
        scores: By recipe, then by kind.
        best: The best score on each kind.
    """

    counts: dict[str, int]
    scores: dict[str, dict[str, float]]
    best: dict[str, float]


class ScoreView:
    """A ranking by one score: all that changes with the score.

    Args:
        ids: By recipe, the number that stands for a row in every view.

    Attributes:
        rows: Those that its table lists.
        volumes: For the page's script, each listed row's score on each volume.
    """

    def __init__(
        self, board: Leaderboard, ranking: Ranking, key: str, ids: Mapping[str, int]
    ) -> None:
        rows = list(ranking.rows)
        if key != ranking.metric:
            ranking = rank_by(ranking, key)
            rows = top_rows(ranking, LISTED_ROWS)
        is_whole = len(rows) == len(ranking.rows)
        self.ranking, self.rows = ranking, rows
        self.baseline = next((row for row in rows if row.name == ranking.baseline), None)
        self.score = ranking.describe(key)
        self.caption = caption_ranking(board, ranking)
        self.columns = choose_columns(ranking)
        self.axis = choose_axis(ranking)
        self.effects = _effects(ranking) if is_whole else []
        self.importances = find_importances(ranking) if is_whole else []
        self.front = find_front(ranking) if is_whole else None
        self.matrix = judge_pairs(ranking)
        self.volumes = _volume_table(ranking, {ids[row.recipe]: row for row in rows})
        self.volume_kinds = _kind_table(ranking, rows)

    def axis_of(self, effect: Effect) -> Axis:
        """Its intervals cover seeds alone, so the table's scale would be too wide for them."""
        return fit_axis([(level.score, level.runs) for level in effect.levels], self.score)

    def worded(self, difference: Difference) -> WordedGap:
        return WordedGap(difference, self.score)


def count_further_scores(board: Leaderboard) -> int:
    """How many scores besides its own each ranking can offer, for the page to stay light."""
    size = work = 0
    for ranking in board.rankings:
        rows, volumes = len(ranking.rows), ranking.volume_count
        size += min(rows, LISTED_ROWS) * (_ROW_BYTES + volumes * _VOLUME_BYTES)
        if kinds := min(len(volumes_by_kind(ranking)), MOST_KINDS):
            size += min(rows, LISTED_ROWS) * (_CELL_BYTES + kinds * _KIND_BYTES)
        size += min(rows, LISTED_ROWS) * len(ranking.against) * _CELL_BYTES
        size += min(rows, MATRIX_ROWS) ** 2 * _CELL_BYTES
        work += ranking.run_count * max(volumes // (ranking.folds or 1), _LEAST_WORK)
    return min(MAX_BYTES // size, MAX_WORK // work)


def order_scores(ranking: Ranking) -> list[str]:
    """The keys that can rank it besides its own: the table's columns, a user's, then the rest."""
    if not ranking.rows[0].rank:
        return []
    keys = ranking.score_keys
    columns = [column.key for column in choose_columns(ranking) if column.split]
    own = [key for key in keys if ranking.describe(key).source == "own"]
    ordered = dict.fromkeys([*columns, *own, *SCORES, *keys])
    return [key for key in ordered if key in keys and key != ranking.metric]


def _kind_table(ranking: Ranking, rows: list[Row]) -> KindTable | None:
    ids = volumes_by_kind(ranking)
    counts = {kind: len(names) for kind, names in ids.items()}
    if not 0 < len(ids) <= MOST_KINDS or ranking.volume_count in counts.values():
        return None
    scores = {row.recipe: found for row in rows if (found := score_by_kind(ranking, row, ids))}
    pick = min if ranking.describe(ranking.metric).lower_is_better else max
    best = {kind: pick(values) for kind, values in by_key(scores.values()).items()}
    return KindTable(counts, scores, best)


def _effects(ranking: Ranking) -> list[Effect]:
    """Where a sweep has variants and varies nothing else, their effect is the table once more."""
    effects = find_effects(ranking)
    varied = {effect.sweep for effect in effects if effect.key != "variant"}
    return [effect for effect in effects if effect.sweep in varied]


def _volume_table(ranking: Ranking, rows: Mapping[int, Row]) -> dict[str, Any]:
    score, split = ranking.describe(ranking.metric), ranking.split or "val"
    found = {at: row.volume_scores(score.key, split) for at, row in rows.items()}
    names = list(dict.fromkeys(name for scores in found.values() for name in scores))
    # A count, such as that of empty predictions, has a fraction for its mean over seeds.
    decimals = min(max(score.decimals, 2), 10)
    return {
        "title": shown(score.title),
        "split": split,
        "decimals": decimals,
        "lower_is_better": score.lower_is_better,
        "volumes": [shown(name) for name in names],
        "rows": {
            at: [round(scores[name], decimals + 1) if name in scores else None for name in names]
            for at, scores in found.items()
            if scores
        },
    }
