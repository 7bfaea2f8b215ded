"""The committed results: one pack for each sweep and dataset, named SWEEP.DATASET.jsonl.gz."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from neurolight import InputError
from neurolight.config.files import presets
from neurolight.reports import Row, build_leaderboard
from neurolight.reports.reading.packs import SUFFIX
from neurolight.runs import Result

ARCHIVE = Path(__file__).resolve().parents[2] / "experiments" / "results"
_FOR_TRYING_OUT = {"smoke", "tour"}


@dataclass(frozen=True)
class SweepResults:
    """A sweep's rows, each under its variant and values, as in "DIDn haar"."""

    name: str
    dataset: str
    rows: dict[str, Row]


def pack_names() -> list[str]:
    return sorted(path.name.removesuffix(SUFFIX) for path in ARCHIVE.glob(f"*{SUFFIX}"))


def sweeps_without_results() -> str:
    """The shipped sweeps that have no pack, but for those that only try an installation."""
    run = {name.partition(".")[0] for name in pack_names()}
    return ", ".join(f"`{name}`" for name in sorted({*presets("sweeps")} - run - _FOR_TRYING_OUT))


@cache
def read_sweep(pack: str) -> SweepResults:
    board = build_leaderboard([path := ARCHIVE / f"{pack}{SUFFIX}"])
    if board.skipped or len(board.rankings) > 1:
        raise InputError(f"{path}: holds runs that cannot be ranked together")
    rows = {_label(row.runs[0].result): row for row in board.rankings[0].rows}
    if len(rows) < len(board.rankings[0].rows):
        raise InputError(f"{path}: one cell's runs differ in their recipe, such as in their name")
    return SweepResults(*pack.split(".", 1), rows)


def _label(result: Result) -> str:
    if result.sweep is None:  # an ensemble or a submission, beside the sweep's runs
        return result.method
    words = [result.sweep.variant, *result.sweep.values.values()]
    return " ".join(str(word) for word in words if word is not None) or result.method
