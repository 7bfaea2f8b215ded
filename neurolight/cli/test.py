"""`neurolight test`"""

import json
import logging
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from neurolight import reports
from neurolight.atomic import refuse_existing
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.cli.summary import print_result
from neurolight.config.files import RESULT_FILE
from neurolight.errors import InputError
from neurolight.runs import Result

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", nargs="+", type=Path, metavar="RUN", help="finished runs, or folders above them"
    )
    accept_overrides(parser)
    parser.add_argument(
        "--checkpoint", default="best", metavar="NAME", help="best, last or round-N"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="keep the new result.json, overlays and trees here; of several runs, in a folder each",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace results in DIR")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args)

    from neurolight.runs.folder import find_runs
    from neurolight.runs.launchers import is_first_rank

    runs = find_runs(args.run)
    if len(args.run) > 1 or runs != args.run:
        return _score_several(runs, overrides, args)
    result = _score(runs[0], args.out, overrides, args)
    return print_result(result, as_json=args.json) if is_first_rank() else None


def _score(path: Path, out: Path | None, overrides: dict[str, str], args: Namespace) -> Result:
    from neurolight.runs import load_run

    trained = load_run(path, overrides, checkpoint=args.checkpoint, trust=args.trust_config)
    return trained.test(out=out, overwrite=args.overwrite)


def _score_several(runs: list[Path], overrides: dict[str, str], args: Namespace) -> None:
    """One that cannot be scored is named, and the rest go on."""
    from neurolight.runs.launchers import is_first_rank

    above = os.path.commonpath([os.path.abspath(path) for path in args.run])  # noqa: PTH100
    names = {path: Path(os.path.relpath(path, above)) for path in runs}
    for name in names.values() if args.out else ():
        refuse_existing(args.out / name / RESULT_FILE, overwrite=args.overwrite)
    results, failures = {}, []
    for number, (path, name) in enumerate(names.items(), 1):
        log.info("[%d/%d] Scoring %s", number, len(runs), path)
        try:
            results[name] = _score(path, args.out and args.out / name, overrides, args)
        except InputError as error:
            log.warning("Skipped %s: %s", path, error)
            failures.append(error)
    if results and is_first_rank():
        _print_all(results, as_json=args.json)
    if failures:
        raise InputError(f"{len(failures)} of {len(runs)} runs were not scored; {failures[0]}")


def _print_all(results: dict[Path, Result], *, as_json: bool) -> None:
    if as_json:
        print(json.dumps([result.model_dump(mode="json") for result in results.values()], indent=2))
        return
    with TemporaryDirectory() as folder:
        for name, result in results.items():
            result.write(folder / name / RESULT_FILE)
        reports.print_leaderboard(reports.build_leaderboard([folder]))
