"""`neurolight submit`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from neurolight.cli.image_options import add_image_options
from neurolight.cli.overrides import accept_overrides, read_overrides

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="for each val and test volume, ID.swc or an image named ID, or both",
    )
    accept_overrides(parser)
    parser.add_argument("--name", required=True, help="the leaderboard's name, such as nnU-Net")
    parser.add_argument("--out", required=True, type=Path, metavar="RUN", help="the run folder")
    parser.add_argument("--overwrite", action="store_true", help="discard the run in RUN")
    parser.add_argument("--json", action="store_true", help="print result.json, not a table")
    add_image_options(parser, spacing=False)
    known = parser.add_argument_group("what you know of the tool; the rest shows as unknown")
    known.add_argument(
        "--seed", type=int, metavar="N", help="submissions of one name pool as seeds"
    )
    known.add_argument("--parameters", type=int, metavar="N", help="0 if nothing was trained")
    known.add_argument("--training-seconds", type=float, metavar="S")
    known.add_argument(
        "--labels-used", choices=("yes", "no"), help="with no, the threshold is not chosen on val"
    )
    parser.epilog = (
        "Any config key can be set as --KEY VALUE. For tracings, --model.units um and "
        "--model.flip_y true; for probabilities, --model.threshold P."
    )


def run(args: Namespace) -> None:
    given = {"seed": args.seed, "model.channel": args.channel, "model.axes": args.axes}
    overrides = read_overrides(args) | {key: str(v) for key, v in given.items() if v is not None}

    from neurolight.cli.summary import print_result
    from neurolight.runs import submit
    from neurolight.runs.launchers import is_first_rank

    result = submit(
        args.folder,
        args.out,
        overrides,
        name=args.name,
        parameters=args.parameters,
        training_seconds=args.training_seconds,
        labels_used=None if args.labels_used is None else args.labels_used == "yes",
        overwrite=args.overwrite,
    )
    if is_first_rank():
        print_result(result, as_json=args.json)
        log.info("The run is in %s. 'neurolight leaderboard' ranks it with others.", args.out)
