"""The tracer's `version` keeps scores of different trees apart, so it must rise when trees move."""

import numpy as np
import pytest

from neurolight.morphology import ArborTracer
from neurolight.simulation import simulate
from neurolight.simulation.portable import blur
from neurolight.simulation.variety import random_scene

STACK, PLANE = (16, 96, 96), (192, 192)

VERSION = 2
# The numbers of trees, forks and tips; then the length, the mean radius and the mean (z, y, x).
GOLDEN = {
    ("raw", STACK, 0): (6, 3, 15, 383.47, 1.57, 8.36, 50.07, 48.21),
    ("raw", STACK, 5): (4, 6, 14, 340.54, 1.19, 6.89, 33.32, 41.18),
    ("raw", PLANE, 2): (1, 5, 9, 624.34, 1.59, 0.0, 86.58, 82.62),
    ("raw", PLANE, 5): (8, 13, 29, 1715.19, 1.33, 0.0, 81.38, 92.3),
    ("padded", PLANE, 1): (2, 6, 10, 546.63, 2.53, 0.0, 117.79, 84.15),
    ("probability", STACK, 0): (3, 0, 6, 201.35, 1.45, 7.8, 28.67, 55.17),
    ("probability", PLANE, 1): (1, 0, 2, 103.98, 1.44, 0.0, 163.12, 128.35),
    ("probability", PLANE, 5): (3, 2, 8, 667.94, 3.11, 0.0, 77.06, 103.02),
}
"""Inputs whose trees stay put when their values change in the last bits. Choose new ones so too."""


def traced(kind, shape, seed):
    """The inputs have the same bits on every machine."""
    phantom = simulate(shape, random_scene(seed), seed=seed)
    volume, threshold = phantom.image, None
    if kind == "padded":
        volume = np.pad(volume, [(0, 40), (3, 0)])
    if kind == "probability":
        smooth = blur(volume.reshape(-1, *shape[-2:]).astype(np.float32), np.ones(3))
        ground, bright = np.sort(smooth, axis=None)[[smooth.size // 2, -smooth.size // 50]]
        height = (smooth.reshape(shape) - ground).clip(0) / (bright - ground)
        volume, threshold = height / (1 + height), 0.5
    return ArborTracer().trace(volume, phantom.spacing, threshold=threshold)


@pytest.mark.parametrize("case", GOLDEN, ids=lambda case: f"{case[0]}-{len(case[1])}d-{case[2]}")
def test_trees_move_only_with_the_version(case):
    assert ArborTracer.version == VERSION, "record VERSION and GOLDEN anew"
    tree = traced(*case)
    counts = len(tree.roots), (tree.degrees > 2).sum(), (tree.degrees == 1).sum()
    found = *counts, tree.length, tree.radii.mean(), *tree.points.mean(axis=0)
    advice = "if the trees were meant to move, raise ArborTracer.version"
    assert found == pytest.approx(GOLDEN[case], rel=5e-4, abs=0.03), advice
