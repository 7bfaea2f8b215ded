"""`neurolight score`: compare a tracing with a gold one."""

import argparse
import json
import logging
from dataclasses import asdict
from pathlib import Path

from neurolight import figures
from neurolight.atomic import refuse_existing
from neurolight.cli.image_options import add_image_options, open_image_as_told, voxels_as_told
from neurolight.errors import InputError, naming
from neurolight.io import read_mask
from neurolight.io.tracings.comparison import lie_on_each_other, read_comparable
from neurolight.morphology import Tree, score_trees
from neurolight.scores import SCORES

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("gold", type=Path, metavar="GOLD", help="the reference tracing")
    parser.add_argument("test", type=Path, metavar="TEST", help="the tracing to judge")
    parser.add_argument(
        "--units",
        nargs=2,
        choices=("voxel", "um"),
        default=(None, None),
        help="of GOLD and of TEST (default: what each file says, or else voxels)",
    )
    parser.add_argument(
        "--spacing",
        nargs="+",
        type=float,
        metavar="UM",
        help="a voxel's size in micrometres, as Z Y X or Y X (default: the image's, or a header's)",
    )
    parser.add_argument(
        "--ignore", type=Path, metavar="MASK", help="voxels in which neither tracing counts"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=6.0,
        metavar="VOXELS",
        help="how far apart skeletons, branch points and tips may match (default: %(default)g)",
    )
    parser.add_argument(
        "--different-from",
        type=float,
        default=2.0,
        metavar="VOXELS",
        help="the distance from which a sample counts in DSA and PDS (default: %(default)g)",
    )
    parser.add_argument(
        "--flatten", action="store_true", help="drop z from both, for a tracing of a projection"
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument(
        "--figure", type=Path, metavar="PNG", help="draw both tracings (also .pdf or .svg)"
    )
    parser.add_argument(
        "--image", type=Path, help="the traced image, for its spacing and the figure"
    )
    add_image_options(parser, spacing=False)
    parser.add_argument("--overwrite", action="store_true", help="replace the figure if it exists")


def run(args: argparse.Namespace) -> None:
    if args.figure:
        from neurolight.figures.canvas import check_figure_suffix

        check_figure_suffix(args.figure)
        refuse_existing(args.figure, overwrite=args.overwrite)
    voxels, shape = voxels_as_told(args)
    if args.image and not (args.figure or voxels):
        raise InputError(
            f"{args.image}: does not say how large its voxels are along every axis, so it can "
            "only be drawn on; pass --figure or --spacing"
        )
    paths = args.gold, args.test
    gold, test = read_comparable(paths, args.units, voxels, shape, flatten=args.flatten)
    ignore = read_mask(args.ignore, shape=shape) if args.ignore else None
    if args.flatten and ignore is not None and ignore.ndim == 3:
        raise InputError(f"{args.ignore}: is 3D, but --flatten needs a 2D mask; project it")
    if gold.length and test.length and _is_flat(gold) != _is_flat(test):
        flat, deep = (args.gold, test) if _is_flat(gold) else (args.test, gold)
        is_deep = deep.has_depth and abs(deep.points[:, 0]).max() > args.tolerance
        if is_deep and lie_on_each_other(gold, test):
            raise InputError(
                f"{flat}: is 2D, and follows the projection of the other tracing, which is 3D; "
                "pass --flatten to compare them in the plane"
            )
        log.info("One tracing is 2D and the other 3D; --flatten compares them in the plane")

    with naming(f"{args.gold} and {args.test}"):
        scores = score_trees(
            gold, test, ignore=ignore, tolerance=args.tolerance, different_from=args.different_from
        )
    if scores.empty or not gold.length:
        empty = args.test if scores.empty else args.gold
        log.warning("%s: has no length that counts, so the scores are set by rule", empty)
    if args.figure:
        trees = {f"gold: {args.gold.name}": gold, f"test: {args.test.name}": test}
        volume = None
        if args.image:
            with open_image_as_told(args.image, args) as image:
                volume = image.read().voxels
        figures.draw_trees(args.figure, trees, volume, overwrite=args.overwrite)
        log.info("Wrote %s", args.figure)
    if args.json:
        print(json.dumps(asdict(scores), indent=2))
        return
    values = asdict(scores)
    rows = [(key, n, s.meaning) for key, s in SCORES.items() if (n := values.get(key)) is not None]
    rows += [
        ("tolerance", args.tolerance, "what lies within this many voxels is near"),
        ("different_from", args.different_from, "a sample this many voxels off or more differs"),
    ]
    for key, value, meaning in rows:
        print(f"{key:<18} {value:>9.3f}  {meaning}")


def _is_flat(tree: Tree) -> bool:
    return not tree.points[:, 0].any()
