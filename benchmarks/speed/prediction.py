"""Whole volumes, from raw voxels in memory to their probability."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from benchmarks.speed.stock import sliding_window
from benchmarks.speed.timing import Bench, Row, timed
from neurolight.arrays import Volume
from neurolight.data import StoredVolume
from neurolight.io import Image
from neurolight.morphology import score_trees
from neurolight.networks import has_bfloat16
from neurolight.runs import Run, load_run

WINDOWS = {(16, 64, 64): (8,), (16, 128, 128): (4,), (16, 272, 272): (1, 4), (32, 272, 272): (2,)}
"""What the peer may choose from, each with its batch sizes."""

EQUAL_F1 = 0.005

Predictor = Callable[[Image], Volume]


def against_sliding_window(bench: Bench) -> Iterator[Row]:
    """Each test stack is predicted by each of the three. All normalise it in our way."""
    on = {"trainer.accelerator": bench.device}
    dense, fast = (load_run(bench.run, on | {"model.tiler.skip_empty": s}) for s in (False, True))
    settings, peer = _fastest_peer(bench, dense)
    seconds, f1 = [], []
    for volume in bench.data.scored("test"):
        image = volume.read_image()
        turns = bench.race(*(partial(way, image) for way in (dense.predict, fast.predict, peer)))
        seconds.append([turn.seconds for turn in turns])
        f1.append([_skeleton_f1(dense, volume, turn.output) for turn in turns])
    seconds, f1 = np.mean(seconds, axis=0), np.mean(f1, axis=0)
    note = f"F1 {f1[0]:.4f}, the peer's {f1[2]:.4f}; {settings}"
    yield Row("Prediction of a stack", seconds[0], seconds[2], note, f1[2] - f1[0] <= EQUAL_F1)
    note = f"F1 {f1[1]:.4f}"
    yield Row("`predict --fast`", seconds[1], seconds[2], note, f1[0] - f1[1] <= EQUAL_F1)


def masks_dice(one: Volume, other: Volume, threshold: float) -> float:
    a, b = one > threshold, other > threshold
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def _fastest_peer(bench: Bench, run: Run) -> tuple[str, Predictor]:
    """Of the settings that are as accurate as ours on a val stack. Compiling is not timed."""
    network = copy.deepcopy(run.model.network).eval().to(bench.device)
    volume, image = bench.volume, bench.volume.read_image()
    least = _skeleton_f1(run, volume, run.predict(image)) - EQUAL_F1

    def peer(network: nn.Module, *settings: Any) -> Predictor:
        normalised = run.model.preprocessing.normalised
        return lambda image: sliding_window(network, normalised(image.voxels)[...], *settings)

    def cost(predict: Predictor) -> tuple[bool, float]:
        (best,) = bench.race(partial(predict, image))
        return _skeleton_f1(run, volume, best.output) < least, best.seconds

    is_native = has_bfloat16(bench.device)
    choices = [(window, n, is_native) for window, sizes in WINDOWS.items() for n in sizes]
    eager, choice = min((cost(peer(network, *choice)), choice) for choice in choices)
    if is_native:
        plain = *choice[:2], False
        eager, choice = min((eager, choice), (cost(peer(network, *plain)), plain))
    window, batch, bfloat16 = choice
    with torch._inductor.config.patch(freezing=True):
        compiled = peer(torch.compile(network, dynamic=False), *choice)
        for other in volume, *bench.data.scored("test"):
            timed(partial(compiled, other.read_image()))
        frozen = cost(compiled)
    precision = "bfloat16" if bfloat16 else "float32"
    settings = (
        f"the peer takes {batch} x {window}, channels-last, in {precision}; "
        f"on val it needs {eager[1]:.3g} s, and {frozen[1]:.3g} s compiled"
    )
    return settings, compiled if frozen < eager else peer(network, *choice)


def _skeleton_f1(run: Run, volume: StoredVolume, probability: Volume) -> float:
    traced, gold = (
        run.trace(volume.read_image(), probability),
        run.model.evaluator.gold_tree(volume),
    )
    return score_trees(gold, traced, ignore=volume.read_ignore()).skeleton_f1
