"""`neurolight sweep`"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurolight.cli.leaderboard import add_against_option
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.errors import InputError
from neurolight.sweeps.server import trial_context

if TYPE_CHECKING:
    from neurolight.sweeps import Sweep

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "sweep",
        metavar="NAME_OR_YAML",
        help="a sweep, such as dual-structures, or an experiment to vary, such as waveunet",
    )
    accept_overrides(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="a config key's values, or for --trials a range as LOW..HIGH or LOW..HIGH:log; "
        "give it once for each key",
    )
    parser.add_argument("--seeds", metavar="0,1,2", help="run each cell with these seeds")
    parser.add_argument("--trials", type=int, metavar="N", help="search, in place of the grid")
    parser.add_argument("--objective", metavar="SCORE", help="by default matched_f1")
    add_against_option(parser)
    for key, usual in ("sampler", "TPESampler"), ("pruner", "MedianPruner"):
        parser.add_argument(
            f"--{key}",
            metavar="CLASS",
            help=f"a search's, by default Optuna's {usual}; --{key}.NAME VALUE sets an argument",
        )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the sweep's folder")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="runs at once")
    parser.add_argument(
        "--storage", metavar="URL", help="a PostgreSQL database; by default a journal file in DIR"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="check and list the cells, and run none"
    )
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args)
    if not (args.dry_run or args.out):
        raise InputError("the sweep needs a folder; pass --out DIR")
    if not args.dry_run:
        trial_context()

    from neurolight.sweeps.flags import sweep_from_flags

    keys = "vary", "seeds", "trials", "objective", "against", "sampler", "pruner"
    fields = {key: vars(args)[key] for key in keys}
    sweep, overrides = sweep_from_flags(args.sweep, overrides, trust=args.trust_config, **fields)
    if args.dry_run:
        _dry_run(sweep, overrides)
    else:
        sweep_and_rank(sweep, args.out, overrides, workers=args.workers, storage=args.storage)


def _dry_run(sweep: "Sweep", overrides: Mapping[str, Any]) -> None:
    from neurolight.reports.text import count
    from neurolight.sweeps.runner import check_sweep

    cells = check_sweep(sweep, overrides)
    if sweep.trials:
        log.info("These cells hold its space's extremes:")
    print(*(cell.name for cell in cells), sep="\n")
    log.info("The configs of %s are sound. No data or run was read.", count(len(cells), "cell"))


def sweep_and_rank(
    sweep: "Sweep", out: Path, overrides: Mapping[str, Any], *, workers: int, storage: str | None
) -> None:
    """Run the sweep, and end at its leaderboard even if some cells failed."""
    from neurolight.reports import build_leaderboard, print_leaderboard, write_leaderboard
    from neurolight.sweeps.runner import run_sweep

    try:
        outcomes = run_sweep(sweep, out, overrides, workers=workers, storage=storage)
    except (KeyboardInterrupt, SystemExit):
        log.info("The sweep was interrupted. The same command goes on from here.")
        raise
    if any(outcome.result for outcome in outcomes):
        build = partial(
            build_leaderboard,
            [outcome.folder for outcome in outcomes],
            metric=sweep.objective if sweep.names_objective else None,
            against=sweep.against,
            split="val" if sweep.trials else "test",
        )
        try:
            board = build(baseline=sweep.baseline)
        except InputError as error:  # the baseline's own runs may have failed
            log.warning("%s", error)
            board = build()
        page = write_leaderboard(board, out / "leaderboard")
        print_leaderboard(board)
        print(f"The leaderboard is at {page}")
    if failed := [outcome for outcome in outcomes if outcome.failure]:
        raise InputError(
            f"{len(failed)} of {len(outcomes)} runs failed, and the same command tries them again; "
            f"{failed[0].cell.name}: {failed[0].failure}"
        )
