"""`neurolight predict`"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from neurolight import runs
from neurolight.cli.image_options import (
    add_image_options,
    brightened,
    identify,
    open_image_as_told,
)
from neurolight.cli.neuron_options import add_neuron_options, plan, write_table
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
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
    parser.add_argument(
        "--swc",
        type=Path,
        metavar="FILE",
        help="the traced trees, or a folder for trees, pictures and a table",
    )
    parser.add_argument(
        "--fast", action="store_true", help="skip what holds no signal; it may miss faint neurites"
    )
    add_neuron_options(parser)
    add_image_options(parser)
    accept_overrides(parser, manifest=False)
    add_trust_option(parser)


def run(args: Namespace) -> None:
    if args.fast:
        args.overrides = ["--model.tiler.skip_empty=true", *args.overrides]
    overrides = read_overrides(args)
    jobs, neurons = plan(args, args.out, args.swc)
    settings = [args.overrides, *(args.spacing or ()), *["as it is"] * (args.invert is False)]
    predictor = Predictor(args.run, partial(identify, args=args), settings, neurons)
    predictor.refuse_existing(jobs)

    trained = runs.load_run(args.run, overrides, trust=args.trust_config)
    usual = trained.config["data"]["preprocessing"]["channels"]
    usual = usual or trained.model.preprocessing.channels
    opened = partial(open_image_as_told, args=args, usual_channels=usual)
    bright = partial(brightened, args=args, unless=lambda: trained.takes_dark_neurites)
    predictor.write(trained, jobs, opened, bright, partial(write_table, args=args))
