"""What each hand-made measure gains. The peer is our own code without it."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from statistics import median
from unittest.mock import patch

import torch
from torch.nn import functional as F

from benchmarks.speed.candidates import TILE
from benchmarks.speed.timing import Bench, Row, timed
from neurolight.methods import Supervised
from neurolight.networks import WaveUNet, packing, wavelets
from neurolight.runs.heap import reused_memory

WITHOUT = {
    "Packed convolutions": partial(patch.object, packing, "_neighbours", lambda *_: 1),
    "Packed norms": partial(patch.dict, packing._PACKED, {F.batch_norm: None}),
    "Wide copies in the Haar transform": partial(patch.dict, wavelets._WORDS, clear=True),
}


def each_measure(bench: Bench) -> Iterator[Row]:
    """Medians of many short turns, as the differences are near the machine's own noise."""
    model, images = Supervised(WaveUNet()), torch.randn(4, 1, 16, 64, 64)
    cubes, tile = {"image": images, "label": images > 2, "ignore": images > 9}, torch.randn(TILE)
    works = {
        "a step": lambda: model.train().compute_loss(cubes).backward(),
        "a tile": torch.no_grad()(lambda: model.eval()(tile[None, None])),
    }

    def seconds(work: Callable[[], object], context: Callable = nullcontext) -> float:
        with context():
            return timed(work).seconds

    for what, work in works.items():
        turns, contexts = range(7 * bench.rounds), [nullcontext, *WITHOUT.values()]
        with reused_memory():
            rounds = [[seconds(work, context) for context in contexts] for _ in turns]
        tuned, *others = map(median, zip(*rounds, strict=True))
        others.append(median(seconds(work) for _ in turns))
        for name, peer in zip([*WITHOUT, "Freed memory kept"], others, strict=True):
            yield Row(f"{name}, {what}", tuned, peer)
