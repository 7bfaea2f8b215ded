"""`neurolight leaderboard`: rank the runs below some paths."""

import argparse
import logging
from pathlib import Path

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="a run's folder, a folder above runs, or a result file",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write DIR/index.html")
    parser.add_argument(
        "--metric", default="skeleton_f1", help="the score to rank by (default: %(default)s)"
    )
    parser.add_argument(
        "--split",
        choices=("val", "test"),
        default="test",
        help="the volumes to rank on (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an index.html that is not a leaderboard"
    )


def run(args: argparse.Namespace) -> None:
    from neurolight import reports
    from neurolight.reports.record import format_json

    board = reports.build_leaderboard(args.paths, metric=args.metric, split=args.split)
    page = args.out and reports.write_leaderboard(board, args.out, overwrite=args.overwrite)
    if args.json:
        print(format_json(board))
    else:
        reports.print_leaderboard(board)
    if page:
        logger.info("Wrote %s", page)
