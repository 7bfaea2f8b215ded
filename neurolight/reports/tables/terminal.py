"""A leaderboard as tables in the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from neurolight.reports.rankings import Leaderboard, Ranking
from neurolight.reports.tables.captions import caption_ranking, describe_unfinished, list_advice
from neurolight.reports.tables.columns import Column, choose_columns
from neurolight.reports.tables.tradeoffs import describe_tradeoffs
from neurolight.reports.text import count, printable
from neurolight.scores import UNFUSED

_ROWS, _UNFINISHED, _ADVICE, _FRONT = 50, 10, 10, 10
_NAME_WIDTH = 22
_GAP = 2
_STATE_COLOURS = {"running": "green", "missing": "yellow", "failed": "red"}
_ASCII_RULE = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)
# As the terminal narrows these go, from the left.
_DISPENSABLE = (
    *("cldice", "time", "merges", "esa", "voxel_f1", "parameters", "labels"),
    *("skeleton_f1", "other split", "empty"),
)
# These go only if names that wrap at every word leave no room for them.
_LAST_TO_GO = ("wins", "rank_range", "length_ratio", "erl", "branch_f1", "matched_f1")


@dataclass(frozen=True)
class _Printed:
    key: str
    column: Column
    heading: list[str]
    cells: list[str]

    @property
    def width(self) -> int:
        return max(map(cell_len, self.heading + self.cells))


def print_leaderboard(board: Leaderboard) -> None:
    """Print each ranking's best rows to stdout, with as many columns as fit."""
    console = Console()
    if board.title:
        _say(console, board.title, "bold underline")
    for ranking in board.rankings:
        caption = caption_ranking(board, ranking)
        _say(console, f"{caption.title} ({caption.summary})", "bold")
        for note in caption.notes:
            _say(console, f"Note: {note}", "bold yellow")
        for remark in caption.remarks:
            _say(console, remark, "yellow")
        console.print()
        _print_table(console, ranking)
        for line in describe_tradeoffs(ranking, most_rows=_FRONT):
            console.print()
            _say(console, line, "")
        _print_advice(console, ranking)
        if caption.legend:
            _say(console, caption.legend, "dim")
        console.print()
    _print_unfinished(console, board)
    if any(ranking.split for ranking in board.rankings):
        _say(console, "Choose on val; report test.", "dim")


def _print_advice(console: Console, ranking: Ranking) -> None:
    if not (advice := list_advice(ranking)):
        return
    console.print()
    _say(console, "Open verdicts:", "bold")
    for line in advice[:_ADVICE]:
        console.print(Padding(Text(_plain(console, line)), (0, 0, 0, 2), expand=False))
    if advice[_ADVICE:]:
        _say(console, "  The rest are on the page and in --json.", "dim")
    console.print()


def _print_unfinished(console: Console, board: Leaderboard) -> None:
    lacking = [cell for cell in board.unfinished if cell.state != "pruned"]
    for cell in lacking[:_UNFINISHED]:
        _say(console, describe_unfinished(cell), _STATE_COLOURS[cell.state])
    if more := lacking[_UNFINISHED:]:
        _say(console, f"On the page and in --json: {count(len(more), 'more such cell')}.", "dim")
    if pruned := len(board.unfinished) - len(lacking):
        _say(console, f"Pruned, and so not ranked: {count(pruned, 'trial')}.", "dim")


def _print_table(console: Console, ranking: Ranking) -> None:
    rows = ranking.rows[:_ROWS]
    columns = []
    for column in choose_columns(ranking):
        cells = [column.read(row) for row in rows]
        texts = [cell.full_text(margin=column.ranked) for cell in cells]
        heading = [_plain(console, line) for line in _heading(column, ranking)]
        key = "other split" if column.split not in (None, ranking.split) else column.key
        columns.append(_Printed(key, column, heading, [_plain(console, text) for text in texts]))
    shown, gap = _fit(columns, console.width)

    rule = _ASCII_RULE if console.options.ascii_only else box.SIMPLE_HEAD
    table = Table(box=rule, show_edge=False, padding=(0, 0, 0, gap - 1), pad_edge=False)
    for printed in shown:
        is_name = printed.column.key == "name"
        table.add_column(
            Text("\n".join(printed.heading)),
            justify="left" if printed.column.words or printed.column.ranked else "right",
            style="bold" if printed.column.ranked else "",
            no_wrap=not is_name,
            overflow="fold",
        )
    for line in zip(*(printed.cells for printed in shown), strict=True):
        table.add_row(*map(Text, line))
    console.print(table)

    left_out = [" ".join(printed.heading) for printed in columns if printed not in shown]
    if len(rows) < len(ranking.rows):
        left_out.insert(0, count(len(ranking.rows) - len(rows), "more row"))
    if left_out:
        _say(console, f"On the page and in --json: {', '.join(left_out)}.", "dim")


def _heading(column: Column, ranking: Ranking) -> list[str]:
    if column.ranked:
        return [str(column.split), column.title]
    if column.split and column.split != ranking.split:
        return [column.split]
    if column.key == ranking.metric + UNFUSED:
        return ["unfused"]
    return column.title.split(maxsplit=1)


def _fit(columns: Sequence[_Printed], width: int) -> tuple[list[_Printed], int]:
    """Drop columns until the rest fit beside names that may wrap. Also give the gap between two."""
    (names,) = (printed for printed in columns if printed.key == "name")
    longest_word = max(cell_len(word) for name in names.cells for word in name.split(" "))
    shown = list(columns)

    def fits(name_width: int, gap: int) -> bool:
        others = sum(printed.width + gap for printed in shown if printed is not names)
        return min(name_width, names.width) + others <= width

    def drop(keys: Sequence[str], name_width: int, gap: int) -> None:
        for key in keys:
            if not fits(name_width, gap):
                shown[:] = [each for each in shown if each.key != key or each.column.ranked]

    drop(_DISPENSABLE, _NAME_WIDTH, _GAP)
    drop(_LAST_TO_GO, longest_word, 1)
    return shown, _GAP if fits(max(longest_word, _NAME_WIDTH), _GAP) else 1


def _say(console: Console, text: str, style: str) -> None:
    console.print(Text(_plain(console, text), style))


def _plain(console: Console, text: str) -> str:
    if console.options.ascii_only:
        text = text.replace("±", "+-").replace("Δ", "Diff")
    return printable(text).encode(console.encoding, "backslashreplace").decode(console.encoding)
