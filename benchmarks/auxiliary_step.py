"""A training step of `vcv-rl` against one of `unet3d`, taken in turns on the same batches.

python benchmarks/auxiliary_step.py MANIFEST
"""

import argparse
import time
from itertools import islice
from statistics import median

import torch

from neurolight.networks import has_bfloat16
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("manifest")
    parser.add_argument("--steps", type=int, default=30)
    args = parser.parse_args()

    settings = {"data.manifest": args.manifest}
    runs = [Experiment.build(load_config(name, settings)) for name in ("unet3d", "vcv-rl")]
    optimizers = [run.model.make_optimizer(run.model.parameters()) for run in runs]
    pairs = []
    for cubes in islice(runs[0].data.train_dataloader(), args.steps):
        pairs.append([])
        for run, optimizer in zip(runs, optimizers, strict=True):
            start = time.perf_counter()
            with torch.autocast("cpu", enabled=has_bfloat16("cpu")):
                loss = run.model.compute_loss(cubes)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            pairs[-1].append(time.perf_counter() - start)
    plain, both = map(median, zip(*pairs, strict=True))
    ratio = median(after / before for before, after in pairs)
    print(f"unet3d {plain:.3f} s, vcv-rl {both:.3f} s; the median ratio is {ratio:.3f}")


if __name__ == "__main__":
    main()
