"""python -m benchmarks.speed MANIFEST [CASE ...]

The manifest lists 3D stacks with tracings, or names a dataset. Run it on an idle machine.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.speed import (
    arithmetic,
    candidates,
    filters,
    loading,
    prediction,
    startup,
    sweeps,
    training,
    trees,
    tuning,
)
from benchmarks.speed.timing import Bench, Case
from neurolight.config.settings import TrainerSettings
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.runs.provenance import hardware
from neurolight.runs.trainer import make_trainer, quiet_lightning

CASES: dict[str, Case] = {
    "trial": sweeps.one_trial,
    "grid": sweeps.against_a_loop,
    "growth": sweeps.growth,
    "cubes": loading.against_the_release,
    "training": training.against_stock,
    "profile": training.profile,
    "tuning": tuning.each_measure,
    "auxiliary": training.auxiliary_loss,
    "prediction": prediction.against_sliding_window,
    "candidates": candidates.for_fast_prediction,
    "convolutions": arithmetic.convolutions,
    "wavelets": arithmetic.wavelets,
    "hessian": filters.against_frangi,
    "tracing": trees.tracing,
    "distances": trees.distances,
    "sweep": startup.sweep_overhead,
    "commands": startup.commands,
}


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--out", type=Path, default=Path("runs/bench"), help="keeps a trained run")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}; choose from {', '.join(CASES)}")

    bench, agree = (
        Bench(args.manifest, args.out / digest(str(args.manifest.resolve())), args.rounds),
        True,
    )
    machine = hardware(make_trainer(TrainerSettings(accelerator="cpu")))
    print(f"{machine['cpu']}, {machine['threads']} threads, {machine['precision']}\n")
    print("| Case | Ours | Peer | Ratio | Checked |\n|---|---|---|---|---|")
    for name in args.cases or CASES:
        for row in CASES[name](bench):
            print(row, flush=True)
            agree &= row.agrees
    return 0 if agree else 1


if __name__ == "__main__":
    try:
        with quiet_lightning():
            sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
