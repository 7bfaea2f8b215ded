"""`neurolight predict`"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from neurolight import runs
from neurolight.cli.image_options import (
    add_image_options,
    add_units_option,
    brightened,
    identify,
    open_image_as_told,
)
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.runs.jobs import plan_jobs
from neurolight.runs.predicting import Predictor


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", type=Path, metavar="RUN", help="a finished run folder, or generalist"
    )
    parser.add_argument(
        "image",
        type=Path,
        metavar="IMAGE",
        help="one image, or a folder of images if --out and --swc name folders",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the probability, as .tif, or streamed as .h5 or .zarr",
    )
    parser.add_argument("--swc", type=Path, metavar="FILE", help="the traced tree")
    add_units_option(parser)
    parser.add_argument(
        "--fast", action="store_true", help="skip what holds no signal; it may miss faint neurites"
    )
    add_image_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    accept_overrides(parser, manifest=False)
    add_trust_option(parser)


def run(args: Namespace) -> None:
    if args.fast:
        args.overrides = ["--model.tiler.skip_empty=true", *args.overrides]
    overrides = read_overrides(args)
    jobs = plan_jobs(args.image, args.out, args.swc)
    settings = [args.overrides, *(args.spacing or ()), *["as it is"] * (args.invert is False)]
    predictor = Predictor(
        args.run, partial(identify, args=args), settings, args.overwrite, args.units
    )
    predictor.refuse_existing(jobs)

    trained = runs.load_run(args.run, overrides, trust=args.trust_config)
    usual = trained.config["data"]["preprocessing"]["channels"]
    usual = usual or trained.model.preprocessing.channels
    opened = partial(open_image_as_told, args=args, usual_channels=usual)
    bright = partial(brightened, args=args, unless=lambda: trained.takes_dark_neurites)
    predictor.write(trained, jobs, opened, bright)
