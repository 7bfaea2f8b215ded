"""Whole volumes, from raw voxels in memory to their probability."""

import copy
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from monai.inferers import sliding_window_inference
from torch import nn

from benchmarks.speed.timing import Bench, Row, timed
from neurolight.arrays import Volume
from neurolight.data import StoredVolume
from neurolight.io import Image
from neurolight.morphology import score_trees
from neurolight.runs import Run, load_run

WINDOW = (32, 128, 128)
"""The paper's cube. MONAI is slower with the preset's smaller one."""


def against_sliding_window(bench: Bench) -> Iterator[Row]:
    """Each test stack is predicted once by each of the three."""
    cpu = {"trainer.accelerator": "cpu"}
    dense, fast = (load_run(bench.run, cpu | {"model.tiler.skip_empty": s}) for s in (False, True))
    network = copy.deepcopy(dense.model.network).to(memory_format=torch.contiguous_format).eval()
    rivals = [dense.predict, fast.predict, partial(_sliding_window, network)]
    for predict in rivals:
        predict(Image(bench.volume.image[tuple(map(slice, WINDOW))]))
    seconds, f1, overlaps = [], [], []
    for volume in bench.data.scored("test"):
        turns = [timed(partial(predict, volume.read_image())) for predict in rivals]
        seconds.append([turn.seconds for turn in turns])
        f1.append([_skeleton_f1(dense, volume, turn.output) for turn in turns])
        ours, _, theirs = (turn.output > dense.model.threshold for turn in turns)
        overlaps.append(2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()))
    seconds, f1, dice = (np.mean(values, axis=0) for values in (seconds, f1, overlaps))
    note = f"masks' Dice {dice:.3f}; F1 {f1[0]:.4f}, the peer's {f1[2]:.4f}"
    yield Row("Prediction of a stack", seconds[0], seconds[2], note, dice > 0.95)
    lost = max(f1[0], f1[2]) - f1[1]
    yield Row("`predict --fast`", seconds[1], seconds[2], f"F1 {f1[1]:.4f}", lost <= 0.005)


@torch.no_grad()
def _sliding_window(network: nn.Module, image: Image) -> Volume:
    voxels = torch.from_numpy(image.voxels.astype(np.float32))[None, None]
    voxels = (voxels - voxels.mean()) / voxels.std()
    logits = sliding_window_inference(voxels, WINDOW, 1, network, overlap=0.25, mode="gaussian")
    return logits.softmax(1)[0, 1].numpy()


def _skeleton_f1(run: Run, volume: StoredVolume, probability: Volume) -> float:
    traced = run.trace(volume.read_image(), probability)
    gold = run.model.evaluation.gold_tree(volume)
    return score_trees(gold, traced, ignore=volume.read_ignore(), shape=probability.shape).f1
