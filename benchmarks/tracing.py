"""Score the tracers on a manifest's volumes, or on one image and its gold tracing.

python benchmarks/tracing.py MANIFEST --split test
python benchmarks/tracing.py MANIFEST --split val --images PROBABILITY_MAPS --threshold 0.5
python benchmarks/tracing.py MANIFEST --split val --labels
python benchmarks/tracing.py IMAGE --gold SWC
"""

import argparse
import resource
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.data import read_manifest
from neurolight.data.volumes import MIN_RADIUS
from neurolight.errors import InputError
from neurolight.io import read_image, read_tracing
from neurolight.morphology import (
    ArborTracer,
    PathTracer,
    ThinningTracer,
    Tracer,
    Tree,
    measure_tree,
    rasterise,
    score_trees,
)

TRACERS = {"arbors": ArborTracer(), "paths": PathTracer(), "thinning": ThinningTracer()}
SCORES = [
    "matched_f1",
    "skeleton_f1",
    "skeleton_precision",
    "skeleton_recall",
    "esa",
    "branch_f1",
    "erl",
    "breaks",
    "merges",
]


@dataclass(frozen=True)
class Case:
    name: str
    volume: Volume
    spacing: Spacing | None
    gold: Tree
    ignore: Mask | None = None


def read_cases(args: argparse.Namespace) -> Iterator[Case]:
    if args.gold:
        image = read_image(args.source)
        yield Case(args.source.stem, image.voxels, image.spacing, read_tracing(args.gold))
        return
    for entry in read_manifest(args.source):
        if entry.split in args.split:
            image = entry.read_image()
            shape, spacing = image.voxels.shape, image.spacing
            gold = entry.read_tracing(shape, spacing)
            volume, ignore = image.voxels, entry.read_ignore(shape)
            if args.images:
                volume = read_image(args.images / f"{entry.id}.tif").voxels
            elif args.labels:
                mask = rasterise(gold, shape, spacing, min_radius=MIN_RADIUS)
                volume = mask if ignore is None or args.whole else mask & ~ignore
            yield Case(entry.id, volume, spacing, gold, ignore)


def measure(tracer: Tracer, case: Case, args: argparse.Namespace) -> list[float]:
    """The scores, the numbers of traced and of gold trees and forks, and the CPU seconds."""
    start = time.process_time()
    spacing = None if args.no_spacing else case.spacing
    tree = tracer.trace(case.volume, spacing, threshold=args.threshold)
    seconds = time.process_time() - start
    gold = case.gold.flattened() if case.volume.ndim == 2 else case.gold
    scores = score_trees(gold, tree, ignore=case.ignore, shape=case.volume.shape)
    counts = len(tree.roots), len(gold.roots), *(forks(each) for each in (tree, gold))
    return [*(getattr(scores, name) for name in SCORES), *counts, seconds]


def forks(tree: Tree) -> int:
    return measure_tree(tree, sholl_step=1e9).branch_points


def print_row(case: str, tracer: str, figures: list[float]) -> None:
    print(f"{case:<12}{tracer:<10}" + "".join(f"{figure:>11.3f}" for figure in figures))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path, metavar="MANIFEST_OR_IMAGE")
    parser.add_argument("--gold", type=Path, help="the image's tracing, in voxels")
    parser.add_argument("--split", nargs="+", default=["test"], choices=["train", "val", "test"])
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--images", type=Path, help="trace ID.tif of this folder instead")
    instead.add_argument("--labels", action="store_true", help="trace the labels' masks instead")
    parser.add_argument("--whole", action="store_true", help="keep the labels' ignored parts")
    parser.add_argument("--tracer", nargs="+", default=list(TRACERS), choices=TRACERS)
    parser.add_argument("--threshold", type=float)
    parser.add_argument("--no-spacing", action="store_true", help="keep it from the tracers")
    args = parser.parse_args()

    columns = [*SCORES, "trees", "gold_trees", "forks", "gold_forks", "cpu_s"]
    print(f"{'':<22}" + "".join(f"{name.removeprefix('skeleton_'):>11}" for name in columns))
    rows: dict[str, list[list[float]]] = {name: [] for name in args.tracer}
    for case in read_cases(args):
        for name, earlier in rows.items():
            earlier.append(measure(TRACERS[name], case, args))
            print_row(case.name, name, earlier[-1])
    for name, figures in rows.items():
        if len(figures) > 1:
            print_row("mean", name, np.mean(figures, axis=0).tolist())
            traced, true = np.transpose(figures)[-3:-1]
            if true.var():
                print(f"{name}: R² of forks {1 - np.mean((traced - true) ** 2) / true.var():.2f}")
    bytes_each = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_each
    print(f"peak memory {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
