"""The page and the other forms of a leaderboard, written to a folder.

Every text of the page passes through here, where it is escaped and loses its paths.
"""

from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from neurolight import __version__
from neurolight.atomic import naming_write_faults, refuse_existing, write_csv, write_text
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.progress import format_duration
from neurolight.reports.page import budget
from neurolight.reports.page.axis import scatter_front
from neurolight.reports.page.sections import name_dataset, plan_sections
from neurolight.reports.page.views import LISTED_ROWS, SYMBOLS
from neurolight.reports.rankings import Leaderboard
from neurolight.reports.tables.columns import row_marks
from neurolight.reports.tables.exports import FORMS
from neurolight.reports.text import count, flatten_as_text, hide_paths, last_parts, shown

GENERATOR = "neurolight leaderboard"
_SUMS = "<!-- The hashes of the tables beside this page:"


def write_leaderboard(board: Leaderboard, folder: str | Path, *, overwrite: bool = False) -> Path:
    """Write `folder`/index.html and leaderboard.md, .tex, .csv and .json. Return the page's path.

    An earlier leaderboard is replaced, as it can be built again. Other files of those names, and
    tables that have been edited, are kept unless `overwrite` is set.
    """
    folder = Path(folder)
    if folder.is_file():
        raise InputError(f"{folder}: is a file; give a folder to write index.html in")
    page = folder / "index.html"
    tables = {folder / f"leaderboard{end}": form(board) for end, form in FORMS.values()}
    sums = [digest(text) for text in tables.values()]
    earlier = _text_of(page)
    is_ours = f'<meta name="generator" content="{GENERATOR}">' in earlier[:512]
    refuse_existing(page, overwrite=overwrite or is_ours)
    # An earlier release's page has no hashes, and vouches for any table beside it.
    _, has_sums, known = earlier.rpartition(_SUMS)
    for path in filter(Path.exists, tables):
        is_known = not has_sums or digest(_text_of(path)) in [*known.split(), *sums]
        if not (overwrite or (is_ours and is_known)):
            raise InputError(
                f"{path}: already exists, and is not as a leaderboard wrote it; "
                "move it away, or pass --overwrite to 'neurolight leaderboard'"
            )
    text = f"{render_page(board)}\n{_SUMS} {' '.join(sums)} -->\n"
    # In this order, whatever a kill leaves is vouched for.
    with naming_write_faults(folder):
        for path in tables:
            path.unlink(missing_ok=True)
    write_text(page, text, overwrite=True)
    for path, table in tables.items():
        (write_csv if path.suffix == ".csv" else write_text)(path, table, overwrite=True)
    return page


def _text_of(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig", "replace")
    except OSError:
        return ""


def render_page(board: Leaderboard) -> str:
    return _template().render(
        board=board,
        title=_title(board),
        sections=plan_sections(board),
        today=date.today().isoformat(),
        generator=GENERATOR,
        version=__version__,
    )


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("neurolight.reports.page"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "counted": count,
        "duration": format_duration,
        "flatten": flatten_as_text,
        "hide_paths": partial(hide_paths, relative=True),
        "last_parts": last_parts,
        "marks": row_marks,
        "scatter": scatter_front,
        "shown": shown,
    }
    environment.tests["trained"] = budget.is_trained
    environment.globals |= {
        "SYMBOLS": SYMBOLS,
        "LISTED_ROWS": LISTED_ROWS,
        "BUDGET_HEADINGS": budget.HEADINGS,
    }
    return environment.get_template("page.html")


def _title(board: Leaderboard) -> str:
    if board.title:
        return board.title
    datasets = list(dict.fromkeys(filter(None, map(name_dataset, board.rankings))))
    if not datasets:
        return "Methods compared"
    names = " and ".join(datasets) if len(datasets) <= 2 else count(len(datasets), "dataset")
    return f"Methods compared on {names}"


def _finalize(value: Any) -> Any:
    # Markup, a subclass of str, is what our own macros return.
    return shown(value) if type(value) is str else value
