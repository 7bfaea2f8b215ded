"""`neurolight leaderboard`: rank the runs below some paths."""

import argparse
import logging
from pathlib import Path

from neurolight import reports
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="a run's folder, a folder above runs, a result file, or a pack",
    )
    parser.add_argument(
        "--wandb",
        action="append",
        default=[],
        metavar="ENTITY/PROJECT",
        help="also rank the runs of this W&B project",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write index.html here, and the tables in each form"
    )
    parser.add_argument("--metric", help="the score to rank by (default: matched_f1)")
    add_against_option(parser)
    parser.add_argument(
        "--split",
        choices=("val", "test"),
        default="test",
        help="the volumes to rank on (default: %(default)s)",
    )
    parser.add_argument(
        "--kind",
        dest="volume_kind",
        metavar="KIND",
        help="rank only on the volumes that have this in their manifest's column 'kind'",
    )
    parser.add_argument(
        "--baseline", metavar="NAME", help="the row to compare with (default: the best on val)"
    )
    parser.add_argument(
        "--margin",
        type=float,
        help="rows whose scores differ by less count as the same (default: the score's own)",
    )
    parser.add_argument(
        "--interval",
        choices=("volumes", "seeds"),
        default="volumes",
        help="whether intervals cover seeds and volumes, or seeds alone (default: %(default)s)",
    )
    parser.add_argument("--title", help="a heading for the tables and the page")
    parser.add_argument(
        "--format",
        choices=("markdown", "latex", "csv", "json"),
        help="print this in place of the table",
    )
    parser.add_argument(
        "--json", action="store_const", const="json", dest="format", help="as --format json"
    )
    parser.add_argument(
        "--publish", metavar="ENTITY/PROJECT", help="upload the tables to this W&B project"
    )
    parser.add_argument(
        "--pack",
        type=Path,
        metavar="FILE.jsonl.gz",
        help="write all the results into one small file, to share or to keep in git",
    )
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the pack, and files in DIR that are not a leaderboard's",
    )


def add_against_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--against",
        action="extend",
        type=lambda text: [key.strip() for key in text.split(",")],
        metavar="KEY,KEY",
        help="further objectives, for a Pareto front: parameters, training_seconds or any score",
    )


def run(args: argparse.Namespace) -> None:
    # Imported late, as `sweep` shares an option of this module and must start its workers early.
    from neurolight.reports.reading.sources import gather_results

    if not (args.paths or args.wandb):
        raise InputError("there is nothing to rank; give a PATH with runs below it, or --wandb")
    found = gather_results(args.paths, args.wandb, exclude=args.pack)
    board = reports.build_leaderboard(
        found,
        metric=args.metric,
        against=args.against or (),
        split=args.split,
        baseline=args.baseline,
        margin=args.margin,
        interval=args.interval,
        title=args.title,
        volume_kind=args.volume_kind,
    )
    if args.pack:
        count = found.pack(args.pack, overwrite=args.overwrite)
        log.info("Wrote %s: %d results", args.pack, count)
    page = args.out and reports.write_leaderboard(board, args.out, overwrite=args.overwrite)
    if args.format:
        print(reports.format_leaderboard(board, args.format), end="")
    else:
        reports.print_leaderboard(board)
    if page:
        log.info("Wrote %s", page)
    if args.publish:
        reports.publish_leaderboard(board, args.publish)
