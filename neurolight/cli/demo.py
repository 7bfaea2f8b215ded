"""`neurolight demo`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.cli.overrides import accept_overrides, read_overrides
from neurolight.cli.sweep import sweep_and_rank
from neurolight.sweeps.server import trial_context

_ENDING = """
These scores are of synthetic neurons and about a minute of training. For your own data, list it
in a CSV with the columns `image` and `label`, and run:

  neurolight fit --config raw --data.manifest my-data.csv --out runs/raw
  neurolight fit --config waveunet --data.manifest my-data.csv --out runs/waveunet
  neurolight leaderboard runs --out board

Without any labels, try:

  neurolight predict generalist stack.tif --swc tree.swc"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="DIR", help="by default ./demo"
    )
    parser.add_argument("--workers", type=int, default=2, metavar="N", help="runs at once")
    accept_overrides(parser, manifest=False)


def run(args: Namespace) -> None:
    trial_context()
    from neurolight.sweeps import load_sweep

    settings = {"data.manifest": "sim-3d-small", "data.cache": args.out / "cache"}
    settings |= read_overrides(args)
    sweep_and_rank(load_sweep("tour"), args.out, settings, workers=args.workers, storage=None)
    print(_ENDING)
