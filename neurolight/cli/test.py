"""`neurolight test`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a finished run folder")
    accept_overrides(parser)
    parser.add_argument(
        "--checkpoint", default="best", metavar="NAME", help="best, last or round-N"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="keep the new result.json and overlays here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace a result in DIR")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args)

    from neurolight.cli.summary import print_result
    from neurolight.runs import load_run
    from neurolight.runs.fitting import is_first_rank

    trained = load_run(args.run, overrides, checkpoint=args.checkpoint, trust=args.trust_config)
    result = trained.test(out=args.out, overwrite=args.overwrite)
    if is_first_rank():
        print_result(result, as_json=args.json)
