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
    ("raw", STACK, 0): (6, 2, 14, 379.71, 1.57, 8.4, 49.56, 48.6),
    ("raw", STACK, 5): (4, 5, 13, 334.94, 1.19, 6.91, 33.22, 41.55),
    ("raw", PLANE, 2): (1, 5, 9, 624.27, 1.59, 0.0, 86.58, 82.62),
    ("raw", PLANE, 5): (8, 13, 29, 1724.12, 1.32, 0.0, 81.79, 92.5),
    ("padded", PLANE, 1): (2, 6, 11, 559.57, 2.55, 0.0, 118.46, 82.52),
    ("probability", STACK, 0): (3, 0, 6, 201.35, 1.45, 7.8, 28.67, 55.17),
    ("probability", PLANE, 2): (1, 0, 2, 83.56, 4.62, 0.0, 72.49, 142.02),
    ("probability", PLANE, 5): (3, 2, 8, 627.29, 3.19, 0.0, 82.09, 96.92),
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
