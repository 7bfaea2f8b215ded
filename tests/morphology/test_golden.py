"""The tracer's `version` keeps scores of different trees apart, so it must rise when trees move."""

import numpy as np
import pytest

from neurolight.morphology import ArborTracer
from neurolight.simulation import simulate
from neurolight.simulation.portable import blur
from neurolight.simulation.variety import random_scene

STACK, PLANE = (16, 96, 96), (192, 192)

VERSION = 1
# The numbers of trees, forks and tips; then the length, the mean radius and the mean (z, y, x).
GOLDEN = {
    ("raw", STACK, 0): (9, 2, 20, 397.82, 1.54, 8.21, 48.15, 49.04),
    ("raw", STACK, 5): (5, 13, 23, 478.97, 1.17, 7.43, 39.48, 42.44),
    ("raw", PLANE, 0): (3, 11, 17, 1230.84, 1.19, 0, 108.73, 91.2),
    ("raw", PLANE, 5): (4, 13, 21, 1096.83, 1.5, 0, 76.84, 81.72),
    ("padded", PLANE, 1): (3, 7, 13, 719.14, 1.77, 0, 130.69, 87.45),
    ("probability", STACK, 0): (1, 5, 7, 583.68, 3.85, 8.06, 45.33, 49.86),
    ("probability", PLANE, 1): (2, 4, 9, 406.1, 5.01, 0, 134.4, 83.63),
    ("probability", PLANE, 5): (1, 7, 9, 498.36, 3.48, 0, 85.9, 92.38),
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
