"""The columns of a ranking's table, whatever it is drawn in."""

from collections.abc import Callable
from dataclasses import dataclass

from neurolight.progress import format_duration
from neurolight.reports.rankings import Ranking, Row
from neurolight.reports.statistics.estimates import Estimate
from neurolight.reports.statistics.pooling import SPLITS, Split
from neurolight.scores import UNFUSED, Score

MISSING, UNKNOWN = "-", "unknown"
_USUAL_SCORES = (
    *("matched_f1", "branch_f1", "erl", "length_ratio"),
    *("skeleton_f1", "merges", "esa", "voxel_f1", "cldice"),
)
_VERDICT_ORDER = {"better": 3, "same": 2, "open": 1, "worse": 0}


@dataclass(frozen=True, slots=True)
class Readout:
    """An entry of the table.

    Attributes:
        value: The number that it sorts by.
        margin: Its interval, as `format_interval` gives it.
        mark: What follows them.
    """

    text: str = MISSING
    value: float | None = None
    margin: str = ""
    mark: str = ""

    def full_text(self, *, margin: bool) -> str:
        return " ".join(filter(None, [self.text, self.margin if margin else "", self.mark]))


@dataclass(frozen=True)
class Column:
    """A heading, and how to fill the cells below it.

    Attributes:
        split: For a score, whose volumes it is of.
        lower_first: Whether the natural order is ascending.
        ranked: Whether it is the score that ranks the rows.
        words: Whether its cells are words, not numbers.
        can_rank: Whether one end of its order is the better.
    """

    key: str
    title: str
    read: Callable[[Row], Readout]
    split: Split | None = None
    lower_first: bool = True
    ranked: bool = False
    words: bool = False
    can_rank: bool = True

    @property
    def full_title(self) -> str:
        """With its split, as in 'val Skeleton F1'."""
        return f"{self.split or ''} {self.title}".strip()

    @property
    def shows_margin(self) -> bool:
        return self.ranked or self.key == "difference"


def choose_columns(ranking: Ranking) -> list[Column]:
    """The columns to show. A score that no row has is left out."""
    return [
        Column("rank", "#", lambda row: Readout(str(row.rank or MISSING), row.rank)),
        Column("name", "Name", _name, words=True),
        Column("n", "n", lambda row: _seeds(ranking, row), lower_first=False),
        *_score_columns(ranking),
        Column("parameters", "Params", _parameters),
        Column("time", "Training time", _training_time),
        Column("labels", "Labels used", _labels_used),
        *_empty_columns(ranking),
    ]


def format_interval(estimate: Estimate, score: Score) -> str:
    """As in '±0.012', or as in '[0.912, 1]' where a bound cuts it short."""
    if estimate.margin is None or estimate.interval is None:
        return ""
    if estimate.symmetric:
        return f"±{score.format(estimate.margin)}"
    ends = (
        f"{end:g}" if end in estimate.bounds else score.format(end) for end in estimate.interval
    )
    return f"[{', '.join(ends)}]"


def row_marks(row: Row) -> list[str]:
    """The words that set a row apart from a plain run, such as ensemble or failed."""
    marks = {"fused": row.fused, "leaked": row.is_leaked, "failed": row.has_failed}
    return [row.kind] * (row.kind != "run") + [mark for mark, holds in marks.items() if holds]


def _score_columns(ranking: Ranking) -> list[Column]:
    if ranking.split is None:
        return []
    ranked = ranking.metric, ranking.split
    wanted: list[tuple[str, Split]] = [
        ranked,
        (ranking.metric, "val"),
        (ranking.metric, "test"),
        *((key, ranking.split) for key in _USUAL_SCORES),
    ]
    columns = [
        _score_column(ranking.describe(key), split, ranked=(key, split) == ranked)
        for key, split in dict.fromkeys(wanted)
        if any(key in row.scores[split] for row in ranking.rows)
    ]
    if ranking.rows[0].rank:
        columns[1:1] = [*_unfused_columns(ranking, ranking.split), *_comparison_columns(ranking)]
    return columns


def _unfused_columns(ranking: Ranking, split: Split) -> list[Column]:
    score = ranking.describe(ranking.metric + UNFUSED)
    if score.source != "tree" or not any(row.fused for row in ranking.rows):
        return []
    return [_score_column(score, split, ranked=False, absent=UNKNOWN)]


def _comparison_columns(ranking: Ranking) -> list[Column]:
    if ranking.baseline is None:
        return []
    score = ranking.describe(ranking.metric)

    def difference(row: Row) -> Readout:
        if (found := row.difference) is None:
            return Readout("baseline", 0) if row.name == ranking.baseline else Readout()
        return Readout(
            f"{found.mean:+.{score.decimals}f}", found.mean, format_interval(found, score)
        )

    has_volumes = any(row.difference and row.difference.volumes for row in ranking.rows)
    return [
        Column("difference", "Δ", difference, lower_first=score.lower_is_better),
        Column("verdict", "Verdict", _verdict, lower_first=False, words=True),
        *[Column("wins", "Wins", _wins, lower_first=False)] * has_volumes,
        Column("rank_range", "Ranks", _rank_range, words=True),
    ]


def _score_column(score: Score, split: Split, *, ranked: bool, absent: str = MISSING) -> Column:
    def read(row: Row) -> Readout:
        if (found := row.scores[split].get(score.key)) is None:
            return Readout(absent)
        # Some seeds may lack a score. For the ranked one, the column n already shows that.
        mark = f"({found.n}/{len(row.seeds)})" if found.n < len(row.seeds) and not ranked else ""
        return Readout(score.format(found.mean), found.mean, format_interval(found, score), mark)

    return Column(
        score.key, score.title, read, split, score.lower_is_better, ranked, can_rank=score.can_rank
    )


def _empty_columns(ranking: Ranking) -> list[Column]:
    def read(row: Row) -> Readout:
        splits = [(repeat, split) for repeat in row.repeats for split in SPLITS]
        empty = sum(repeat.scores[split].get("empty_predictions", 0) for repeat, split in splits)
        volumes = sum(len(repeat.volumes[split]) for repeat, split in splits)
        return Readout(f"{empty:.0f}/{volumes}" if empty and volumes else f"{empty:.0f}", empty)

    if any(read(row).value for row in ranking.rows):
        return [Column("empty", "Empty", read, lower_first=False)]
    return []


def _seeds(ranking: Ranking, row: Row) -> Readout:
    seeds, score = len(row.seeds), ranking.score(row)
    if score and score.n < seeds:
        return Readout(f"{score.n}/{seeds}", score.n)
    return Readout(str(seeds), seeds)


def _name(row: Row) -> Readout:
    marks = ", ".join(row_marks(row))
    return Readout(row.name, mark=marks and f"({marks})")


def _verdict(row: Row) -> Readout:
    found = row.difference
    return Readout(found.verdict, _VERDICT_ORDER[found.verdict]) if found else Readout()


def _wins(row: Row) -> Readout:
    if not (row.difference and row.difference.volumes):
        return Readout()
    return Readout(f"{row.difference.wins}/{row.difference.volumes}", row.difference.wins)


def _rank_range(row: Row) -> Readout:
    if row.rank_range is None:
        return Readout()
    best, worst = row.rank_range
    return Readout(str(best) if best == worst else f"{best}-{worst}", (best + worst) / 2)


def _parameters(row: Row) -> Readout:
    size = row.parameters
    return Readout(UNKNOWN) if size is None else Readout(format_size(size), size)


def _training_time(row: Row) -> Readout:
    seconds = row.training_seconds
    return Readout(UNKNOWN) if seconds is None else Readout(format_duration(seconds), seconds)


def _labels_used(row: Row) -> Readout:
    used = row.labels_used
    return Readout(UNKNOWN) if used is None else Readout("yes" if used else "no", int(used))


def format_size(parameters: int) -> str:
    """As in '171k'."""
    rounded = float(f"{parameters:.3g}")
    for scale, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rounded >= scale:
            return f"{rounded / scale:g}{suffix}"
    return str(parameters)
