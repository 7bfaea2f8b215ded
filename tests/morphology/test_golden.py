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
    ("raw", STACK, 0): (5, 3, 13, 374.3, 1.56, 8.32, 49.57, 47.32),
    ("raw", STACK, 5): (4, 2, 10, 280.96, 1.23, 7.54, 32.39, 43.78),
    ("raw", PLANE, 0): (3, 6, 12, 1288.72, 1.35, 0.0, 106.72, 91.92),
    ("raw", PLANE, 5): (7, 14, 28, 1711.53, 1.35, 0.0, 79.75, 90.43),
    ("padded", PLANE, 1): (2, 6, 10, 525.57, 2.64, 0.0, 116.91, 85.23),
    ("probability", STACK, 0): (2, 1, 5, 199.88, 1.46, 7.83, 28.62, 55.02),
    ("probability", PLANE, 1): (1, 0, 2, 66.04, 1.27, 0.0, 169.55, 147.47),
    ("probability", PLANE, 5): (2, 5, 9, 818.71, 3.18, 0.0, 72.05, 109.93),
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
