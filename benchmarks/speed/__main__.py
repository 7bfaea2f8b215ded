"""python -m benchmarks.speed MANIFEST [CASE ...]

The manifest lists 3D stacks with tracings, or names a dataset. Run it on an idle machine.
"""

import argparse
import sys
from pathlib import Path
from pkgutil import resolve_name

from benchmarks.speed.timing import Bench
from neurolight.config.settings import TrainerSettings
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.runs.provenance import hardware
from neurolight.runs.trainer import make_trainer, quiet_lightning

CASES = {
    "trial": "sweeps:one_trial",
    "grid": "sweeps:against_a_loop",
    "growth": "sweeps:growth",
    "cubes": "loading:against_the_release",
    "training": "training:against_stock",
    "profile": "training:profile",
    "tuning": "tuning:each_measure",
    "auxiliary": "training:auxiliary_loss",
    "prediction": "prediction:against_sliding_window",
    "candidates": "candidates:for_fast_prediction",
    "convolutions": "arithmetic:convolutions",
    "wavelets": "arithmetic:wavelets",
    "hessian": "filters:against_frangi",
    "tracing": "trees:tracing",
    "distances": "trees:distances",
    "sweep": "startup:sweep_overhead",
    "commands": "startup:commands",
}
"""Each is imported when it runs, so that it needs only its own peer."""

ON_GPU = ("training", "prediction", "auxiliary", "trial")


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("cases", nargs="*", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--out", type=Path, default=Path("runs/bench"), help="keeps a trained run")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--gpu", action="store_true", help=f"time {', '.join(ON_GPU)} on a GPU")
    args = parser.parse_args()
    cases, device = (ON_GPU, "cuda") if args.gpu else (CASES, "cpu")
    if unknown := set(args.cases) - set(cases):
        parser.error(f"there is no case {unknown.pop()!r}; choose from {', '.join(cases)}")

    folder = args.out / digest(str(args.manifest.resolve()))
    bench, agree = Bench(args.manifest, folder, args.rounds, device), True
    machine = hardware(make_trainer(TrainerSettings(accelerator=device)))
    name = ", ".join(filter(None, [machine["gpu"], machine["cpu"]]))
    print(f"{name}, {machine['threads']} threads, {machine['precision']}\n")
    print("| Case | Ours | Peer | Ratio | Checked |\n|---|---|---|---|---|")
    for name in args.cases or cases:
        for row in resolve_name(f"benchmarks.speed.{CASES[name]}")(bench):
            print(row, flush=True)
            agree &= row.agrees
    return 0 if agree else 1


if __name__ == "__main__":
    try:
        with quiet_lightning():
            sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
