"""The results of some paths and W&B projects, read once to be ranked or packed."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from neurolight.errors import InputError
from neurolight.reports.reading.duplicates import without_repeats
from neurolight.reports.reading.packs import write_pack
from neurolight.reports.reading.run_folders import FoundRun, read_runs
from neurolight.reports.reading.wandb_project import fetch_runs
from neurolight.reports.text import count, printable
from neurolight.runs.unfinished import Unfinished

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GatheredResults:
    """The runs that were found, each once.

    Attributes:
        unfinished: The cells of sweeps that have no result.
        skipped: A line on each file that was left out.
    """

    runs: list[FoundRun]
    unfinished: list[Unfinished]
    skipped: list[str]

    def pack(self, file: Path, *, overwrite: bool) -> int:
        """Write the results into one file, and give their number."""
        results = [result for run in self.runs for result in run.all_results]
        write_pack(file, results, overwrite=overwrite)
        return len(results)


def gather_results(
    paths: Iterable[str | Path], wandb: Iterable[str], *, exclude: Path | None = None
) -> GatheredResults:
    """Read paths and fetch W&B projects. Raises if they hold no result.

    Args:
        exclude: A file that a search of folders passes over, such as a pack to be replaced.
    """
    roots = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    projects = [wandb] if isinstance(wandb, str) else list(wandb)
    skipped: list[str] = []
    runs, unfinished = read_runs(roots, skipped, exclude)
    runs += [run for project in projects for run in fetch_runs(project, skipped)]
    runs = without_repeats(runs, skipped)
    if not runs:
        raise InputError(printable(_no_results([*roots, *projects], skipped, unfinished)))
    return GatheredResults(runs, unfinished, skipped)


def pack_results(
    paths: Iterable[str | Path],
    file: str | Path,
    *,
    wandb: Iterable[str] = (),
    overwrite: bool = False,
) -> int:
    """Write the results that `build_leaderboard` would rank into one file, and give their number.

    Args:
        file: Its name ends in .jsonl.gz. It holds no pictures, and of each path only the end.
            What it held before is kept only if it is itself one of `paths`.
    """
    found = gather_results(paths, wandb, exclude=Path(file))
    warn_of_skipped(found.skipped)
    return found.pack(Path(file), overwrite=overwrite)


def warn_of_skipped(lines: Iterable[str]) -> None:
    for line in lines:
        log.warning("Skipped %s", printable(line))


def _no_results(
    paths: Sequence[Path | str], skipped: Sequence[str], cells: Sequence[Unfinished]
) -> str:
    if skipped:
        others = f"; {len(skipped) - 1} more cannot be read either" if skipped[1:] else ""
        return f"{skipped[0]}{others}, so there is nothing to rank"
    where = ", ".join(map(str, paths)) or "no path"
    if running := sum(cell.state == "running" for cell in cells):
        return f"{where}: no results yet, with {count(running, 'cell')} running; try again later"
    return f"{where}: no results found; give the --out folder of a finished fit or sweep"
