"""`neurolight export`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight import runs
from neurolight.atomic import refuse_existing
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a finished run folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.onnx")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    accept_overrides(parser, manifest=False)
    add_trust_option(parser)


def run(args: Namespace) -> None:
    overrides = read_overrides(args)
    if args.out.suffix.lower() != ".onnx":
        raise InputError(f"{args.out}: the export is an ONNX file; end its name in .onnx")
    refuse_existing(args.out, overwrite=args.overwrite)

    trained = runs.load_run(args.run, overrides, trust=args.trust_config)
    trained.export(args.out, overwrite=args.overwrite)
    log.info("Wrote %s. Its metadata gives the preprocessing, tiling and threshold.", args.out)
