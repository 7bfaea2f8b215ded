"""`neurolight sweep`"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from neurolight.cli.overrides import accept_overrides, read_overrides
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("sweep", metavar="NAME_OR_YAML", help="a sweep, such as dual-structures")
    accept_overrides(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the sweep's folder")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="runs at once")
    parser.add_argument(
        "--storage", metavar="URL", help="a PostgreSQL database; by default a journal file in DIR"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check and list the cells, and run none"
    )


def run(args: Namespace) -> None:
    overrides = read_overrides(args)
    if args.dry_run:
        _list(args.sweep, overrides)
    elif args.out is None:
        raise InputError("the sweep needs a folder; pass --out DIR")
    else:
        sweep_and_rank(args.sweep, args.out, overrides, workers=args.workers, storage=args.storage)


def sweep_and_rank(
    source: str, out: Path, overrides: Mapping[str, Any], *, workers: int, storage: str | None
) -> None:
    """Run the sweep, and end at its leaderboard even if some cells failed."""
    from neurolight.reports import build_leaderboard, print_leaderboard, write_leaderboard
    from neurolight.sweeps import load_sweep, run_sweep

    sweep = load_sweep(source)
    outcomes = run_sweep(sweep, out, overrides, workers=workers, storage=storage)
    if any(outcome.result for outcome in outcomes):
        build = partial(
            build_leaderboard,
            [outcome.folder for outcome in outcomes],
            metric=sweep.objective,
            split="val" if sweep.trials else "test",
        )
        try:
            board = build(baseline=sweep.baseline)
        except InputError as error:  # the baseline's own runs may have failed
            log.warning("%s", error)
            board = build()
        print_leaderboard(board)
        print(f"The leaderboard is at {write_leaderboard(board, out / 'leaderboard')}")
    if failed := [outcome for outcome in outcomes if outcome.failure]:
        raise InputError(
            f"{len(failed)} of {len(outcomes)} runs failed, and the same command tries them again; "
            f"{failed[0].cell.name}: {failed[0].failure}"
        )


def _list(source: str, overrides: Mapping[str, Any]) -> None:
    from neurolight.config.loading import override
    from neurolight.runs.experiment import Experiment
    from neurolight.sweeps import list_cells, load_sweep
    from neurolight.sweeps.arms import announce_default_data, list_arms

    sweep = load_sweep(source)
    announce_default_data(list_arms(sweep, overrides))
    cells = list_cells(sweep, overrides)
    for cell in cells:
        Experiment.build(override(cell.config, {"data.manifest": "unread.csv"}))
    if sweep.trials:
        log.info("TPE will draw %d trials. These cells hold its space's extremes:", sweep.trials)
    print(*(cell.name for cell in cells), sep="\n")
