"""`neurolight demo`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.cli.overrides import accept_overrides, read_overrides
from neurolight.cli.sweep import sweep_and_rank

log = logging.getLogger(__name__)

_ENDING = """
These scores are of synthetic phantoms and a few seconds of training. They say nothing about
which structure suits real neurons. For your own data, list it in a CSV with the columns
`image` and `label`, as in {manifest}, and run:

  neurolight fit --config waveunet --data.manifest my-data.csv --out runs/waveunet
  neurolight sweep dual-structures --data.manifest my-data.csv --out runs/structures"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="DIR", help="by default ./demo"
    )
    parser.add_argument("--workers", type=int, default=2, metavar="N", help="runs at once")
    accept_overrides(parser, manifest=False)


def run(args: Namespace) -> None:
    from neurolight.data import write_phantoms

    manifest = args.out / "phantoms" / "manifest.csv"
    if not manifest.exists():
        log.info("Generating synthetic neurons in %s", manifest.parent)
        write_phantoms(manifest.parent)
    settings = {"data.manifest": manifest, "data.cache": args.out / "cache"}
    sweep_and_rank(
        "demo", args.out, settings | read_overrides(args), workers=args.workers, storage=None
    )
    print(_ENDING.format(manifest=manifest))
