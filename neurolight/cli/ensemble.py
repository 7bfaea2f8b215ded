"""`neurolight ensemble`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        nargs="+",
        type=Path,
        metavar="RUN",
        help="finished runs, or folders above trained ones",
    )
    accept_overrides(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="its run folder")
    parser.add_argument("--name", help="the leaderboard's name (default: made from the runs')")
    parser.add_argument("--overwrite", action="store_true", help="discard the run in DIR")
    parser.add_argument("--json", action="store_true", help="print result.json, not a table")
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args)

    from neurolight.cli.summary import print_result
    from neurolight.runs import make_ensemble, read_result
    from neurolight.runs.folder import find_runs
    from neurolight.runs.launchers import is_first_rank

    def is_trained(path: Path) -> bool:
        return (found := read_result(path)).kind == "run" and bool(found.parameters)

    runs = [path for path in find_runs(args.runs) if path in args.runs or is_trained(path)]
    options = {"name": args.name, "overwrite": args.overwrite, "trust": args.trust_config}
    result = make_ensemble(runs, args.out, overrides, **options)
    if is_first_rank():
        print_result(result, as_json=args.json)
        log.info("The ensemble of %d runs is in %s, ready to predict.", len(runs), args.out)
